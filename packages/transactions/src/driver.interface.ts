import type { Readable } from 'node:stream';
import type { IsolationLevel } from './options/transaction-options.interface.js';

/**
 * What an error from a connection means: a `conflict` is a deadlock or a serialization failure, `rejected` is any other
 * answer of the database, `disconnected` means that the connection is gone, and `other` proves nothing about it.
 */
export type ErrorKind = 'conflict' | 'rejected' | 'disconnected' | 'other';

/** What the engine asks of a pool. */
export interface ConnectOptions {
  /** Whether a replica will do. */
  readonly replica: boolean;
  /** To be called if the connection breaks before it is released. */
  readonly onLost: (cause: unknown) => void;
  /** After how many milliseconds the engine stops waiting. A driver may give up a connection attempt then. */
  readonly timeout?: number;
  /** The transaction that asks, if one does. A driver may keep anything in its `attachment`. */
  readonly transaction?: { attachment: unknown };
}

/** How a transaction begins. Every value has been checked. */
export interface BeginOptions {
  readonly isolation: IsolationLevel | undefined;
  readonly readOnly: boolean;
  /** The engine enforces it; a driver may pass it on so that the server stops too. */
  readonly timeout: number | undefined;
}

/** One connection. The engine makes one call at a time. */
export interface DriverConnection {
  begin(options: BeginOptions): Promise<unknown>;
  /** Resolves with `false` if the database rolled back instead. */
  commit(): Promise<boolean>;
  rollback(): Promise<unknown>;
  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown>;
  /** The server's latest word, where it gives one. The engine sends nothing more to a transaction that is not open. */
  isInTransaction?(): boolean | undefined;
  /** Called once. With `discard` the connection must not be used again; a call may still be running on it. */
  release(discard: boolean): void;
}

/** A moment in the life of a transaction that has reached the database. */
export type TransactionEvent = 'begun' | 'committing' | 'rolling-back' | 'committed' | 'rolled-back';

/** Hears the events of one transaction. Unless it is `passive`, the transaction begins with its first statement. */
export type TransactionListener = ((event: TransactionEvent) => unknown) & { readonly passive?: boolean };

/** Is told how a transaction that others own ends. */
export interface TransactionWatcher {
  /** To be called before the commit; it throws if the transaction must roll back. */
  confirm(): void;
  /** To be called before the rollback, so that no statement follows it. */
  rollingBack(): void;
  /** To be called once the transaction has ended and its connection is released. */
  ended(outcome: 'committed' | 'rolled-back' | 'unknown'): Promise<void>;
}

/** A transaction that was begun elsewhere. */
export interface ForeignTransaction<Connection extends DriverConnection = DriverConnection> {
  /** The same object for every handle of this transaction. */
  readonly identity: object;
  /** The engine never begins, ends or releases it. */
  readonly connection: Connection;
  /** Without this the work runs in a savepoint and cannot have hooks. */
  watch?(watcher: TransactionWatcher): void;
}

/** All that the engine knows of a database. */
export interface TransactionDriver<Connection extends DriverConnection = DriverConnection> {
  /** The level of a transaction that names none. */
  readonly defaultIsolation: IsolationLevel;
  /** A level that the library's own options ask for. It goes to `begin` for a transaction that names none. */
  readonly isolation?: IsolationLevel;
  /** The levels on offer; all four if absent. */
  readonly isolationLevels?: readonly IsolationLevel[];
  /** Whether there is one connection only, so that nothing can run beside a transaction. */
  readonly singleConnection?: boolean;
  /** Whose rules for quoting and implicit commits apply to statements; `postgres` if absent. */
  readonly dialect?: 'postgres' | 'mysql' | 'sqlite';
  connect(options: ConnectOptions): Promise<Connection>;
  classify(error: unknown): ErrorKind;
  /** Called at the first statement of a transaction, for a library with transaction events of its own. */
  listen?(engine: TransactionEngine<Connection>): TransactionListener | undefined;
  /** Serves `Transactions.adopt`. Gives `current` for a handle that follows the engine, `undefined` for a stranger. */
  adopt?(handle: unknown): ForeignTransaction<Connection> | 'current' | undefined;
}

/** Runs the statements of one data source wherever they belong: in the current transaction, or outside any. */
export interface TransactionEngine<Connection extends DriverConnection = DriverConnection> {
  /** The name of the data source. */
  readonly dataSource: string;
  /** Lends `send` a connection for the one statement `sql`, once it is that statement's turn. It should only send. */
  execute<T>(sql: string, send: (connection: Connection) => Promise<T>): Promise<T>;
  /** Like `execute`, and keeps the turn until the rows have been read or the stream is destroyed. */
  stream(sql: string, open: (connection: Connection) => Readable | Promise<Readable>): Promise<Readable>;
  /** Takes connections from `wrap(driver)` instead, until the returned function is called. Meant for tests. */
  wrapDriver(wrap: (driver: TransactionDriver<Connection>) => TransactionDriver<Connection>): () => void;
}
