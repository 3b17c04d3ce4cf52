// What this package relies on in Prisma's client. `transactional` checks each of these methods.
import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';

export const SUPPORTED = '^7.10.0';

export type DriverAdapter = Awaited<ReturnType<SqlDriverAdapterFactory['connect']>>;
export type DriverTransaction = Awaited<ReturnType<DriverAdapter['startTransaction']>>;

export interface Extensions {
  getAllClientExtensions(): Record<string, unknown> | undefined;
}

/** One operation, such as a `findMany`. */
export interface Operation {
  readonly action: string;
  readonly clientMethod: string;
  readonly transaction?: { readonly kind: 'batch' | 'itx' };
}

export interface Loader {
  readonly options: { batchBy(operation: Operation): string | undefined };
  request(operation: Operation & { readonly extensions: Extensions }): Promise<unknown>;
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
  readonly _extensions: Extensions;
  readonly _engine: Record<string, EngineMethod>;
  readonly _engineConfig: { readonly adapter?: unknown; readonly transactionOptions: TransactionCall['options'] };
  readonly _runtimeDataModel: { readonly models: object };
  readonly _requestHandler: {
    dataloader: Pick<Loader, 'request'>;
    handleRequestError(failure: { error: unknown }): never;
  };
  $extends(extension: object): Client;
  _request(operation: Operation): Promise<unknown>;
  _createPrismaPromise(start: (transaction?: object) => unknown): PrismaPromise;
  _createItxClient(transaction: object, ...rest: unknown[]): Client;
  _transactionWithArray(call: TransactionCall & { promises: PrismaPromise[] }): Promise<unknown>;
  _transactionWithCallback(call: TransactionCall & { callback: (client: Client) => unknown }): Promise<unknown>;
}
