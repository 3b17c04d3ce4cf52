// What this package relies on in Knex.
import type { Readable } from 'node:stream';
import type { BorrowedClient, StandInPool } from '../../transactions/src/drivers/index.js';

export const SUPPORTED = '^3.3.0';

export type Container = (transactor: Transactor) => unknown;

export interface Client {
  /** This package's own: where the statements of this client go. */
  standIn: StandInPool;
  /** This package's own: whether Knex sends BEGIN and COMMIT itself. */
  readonly isMigrator?: boolean;
  readonly transacting?: boolean;
  readonly pool: unknown;
  readonly config: { readonly connectionPool?: unknown; readonly searchPath?: unknown };
  database(): string | undefined;
  runner(builder: object): Runner;
  acquireConnection(): Promise<unknown>;
  stream(connection: unknown, query: unknown, stream: Readable, options?: object): Promise<unknown>;
  transaction(container: Container, config?: { connection?: unknown }, outer?: Transaction): Transaction;
}

export type Run = (runner: Runner, parameters?: unknown) => unknown;

/** Runs one builder. */
export interface Runner {
  readonly connection?: Partial<BorrowedClient>;
  ensureConnection(run: Run, parameters?: unknown): Promise<unknown>;
}

export interface Instance {
  readonly client: Client;
  readonly context: { client: Client };
}

export interface Transactor extends Instance {
  executionPromise: Promise<unknown>;
}

export interface Transaction {
  readonly client: Client;
  readonly isolationLevel?: string;
  readonly readOnly?: boolean;
  readonly doNotRejectOnRollback?: boolean;
  readonly outerTx: Transaction | null;
  readonly txid: string;
  _completed: boolean;
  _resolver(value: unknown): void;
  _rejecter(error: unknown): void;
  _evaluateContainer(): Promise<unknown>;
  _onAcquire(container: Container, connection: unknown): Promise<unknown>;
  /** Sends BEGIN and its kin. `status` is 1 for a commit and 2 for a rollback. */
  query(connection: unknown, sql: string, status?: 1 | 2, value?: unknown): Promise<unknown>;
}
