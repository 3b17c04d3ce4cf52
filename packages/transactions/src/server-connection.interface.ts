import type { BeginOptions, DriverConnection } from './driver.interface.js';
import type { IsolationLevel } from './options/transaction-options.interface.js';

/** What a server has said about itself. */
export interface Survey {
  /** The level of a transaction that names none. */
  readonly isolation: IsolationLevel | undefined;
  /** By name: whether reading it runs nothing that its owner wrote, as a view or a policy does. */
  readonly isPlain: ReadonlyMap<string, boolean>;
  /** The tables that are not plain only because of row-level security. A read of one needs its settings and the guard. */
  readonly isPlainWithSettings?: ReadonlySet<string>;
  /** Whether even a read of plain tables may write, through a volatile operator or cast of the user's. */
  readonly needsGuard?: boolean;
  /** For how many milliseconds this may be relied on. */
  readonly lifetime: number;
}

/** PostgreSQL settings that last for one transaction, by name. */
export type LocalSettings = Readonly<Record<string, string>>;

/** How a transaction begins on one of this repository's connections. */
export interface ServerBeginOptions extends BeginOptions {
  /** PostgreSQL's DEFERRABLE. */
  readonly deferrable?: boolean;
  /** MySQL's WITH CONSISTENT SNAPSHOT. */
  readonly consistentSnapshot?: boolean;
  readonly settings?: LocalSettings;
}

/** How a read runs outside any transaction. */
export interface ReadOptions {
  /** Whether the server must refuse the statement if it turns out to write. */
  readonly refuseWrites: boolean;
  readonly timeout?: number;
  readonly settings?: LocalSettings;
}

/** What the connections of this repository's drivers offer beyond the published interface. */
export interface ServerConnection extends DriverConnection {
  begin(options: ServerBeginOptions): Promise<unknown>;
  /** Asks about the session and about `relations`. A name that it leaves out belongs to no relation. */
  survey?(relations: readonly string[]): Promise<Survey>;
  /** Calls `send` outside a transaction, in one round trip. Gives `undefined` where it cannot. */
  readAlone?<T>(send: () => Promise<T>, options: ReadOptions): Promise<T> | undefined;
  /** Whether the server has refused a write because the transaction is read-only. */
  isRefusedWrite?(error: unknown): boolean;
  /** Calls `send` in a transaction, in such a way that its failure undoes nothing else. */
  statementSavepoint?<T>(send: () => Promise<T>): Promise<T>;
  /** Whether the latest call with a statement savepoint failed and was undone, whatever its error. */
  readonly isUndone?: boolean;
  /** For a BEGIN that is answered only with the next statement. */
  whenBegun?(callback: () => void): void;
  /** Has the server keep the statements that recur, until the connection is released. */
  usePreparedStatements?(): void;
}
