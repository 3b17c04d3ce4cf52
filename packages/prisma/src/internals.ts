// What this package relies on in Prisma's client. `transactional` checks each of these methods.
import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';

export const SUPPORTED = '^6.19.0 || ^7.0.0';

/** The actions that cannot write. */
export const READS = /^(?:find|count|aggregate|groupBy)/;

export type DriverAdapter = Awaited<ReturnType<SqlDriverAdapterFactory['connect']>>;
export type DriverTransaction = Awaited<ReturnType<DriverAdapter['startTransaction']>>;

/** One operation, such as a `findMany`. */
export interface Operation {
  readonly action: string;
  readonly clientMethod: string;
  readonly transaction?: { readonly kind: 'batch' | 'itx' };
}

export interface Loader {
  readonly options: { batchBy(operation: Operation): string | undefined };
  request(operation: Operation): Promise<unknown>;
}

export interface PrismaPromise {
  readonly [Symbol.toStringTag]?: string;
  then(): unknown;
  requestTransaction?(transaction: object): unknown;
}

export interface TransactionCall {
  readonly options?: { readonly isolationLevel?: string };
}

export type EngineMethod = (...args: unknown[]) => Promise<unknown>;

export interface Client {
  /** The instance under every proxy, from which every extended client inherits. */
  readonly _originalClient: Client;
  readonly _engine: Record<string, EngineMethod> & { readonly name: unknown };
  readonly _engineConfig: { readonly adapter?: unknown; readonly transactionOptions: TransactionCall['options'] };
  readonly _requestHandler: {
    dataloader: Pick<Loader, 'request'>;
    handleRequestError(failure: { error: unknown }): never;
  };
  _request(operation: Operation): Promise<unknown>;
  _createPrismaPromise(start: (transaction?: object) => unknown): PrismaPromise;
  _createItxClient(transaction: object, ...rest: unknown[]): Client;
  _transactionWithArray(call: TransactionCall & { promises: PrismaPromise[] }): Promise<unknown>;
  _transactionWithCallback(call: TransactionCall & { callback: (client: Client) => unknown }): Promise<unknown>;
}
