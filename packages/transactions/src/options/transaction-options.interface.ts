/** What a block does about the transaction of its caller. */
export const Propagation = {
  /** Joins it, or begins one. */
  REQUIRED: 'REQUIRED',
  /** Begins one of its own, on another connection. */
  REQUIRES_NEW: 'REQUIRES_NEW',
  /** Sets a savepoint in it, or begins one. */
  NESTED: 'NESTED',
  /** Joins it, or fails. */
  MANDATORY: 'MANDATORY',
  /** Joins it, or runs without one. */
  SUPPORTS: 'SUPPORTS',
  /** Runs without one, on another connection. */
  NOT_SUPPORTED: 'NOT_SUPPORTED',
  /** Runs without one, and fails if there is one. */
  NEVER: 'NEVER',
} as const;

/** One of the seven propagations. */
export type Propagation = (typeof Propagation)[keyof typeof Propagation];

/** From the weakest to the strictest. */
export const ISOLATION_LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'] as const;

/** An isolation level, spelled as in SQL. */
export type IsolationLevel = (typeof ISOLATION_LEVELS)[number];

export const DEFAULT_DATA_SOURCE = 'default';

/** How a transaction is run again after a deadlock or a serialization failure. */
export interface RetryOptions {
  /** The most runs, counting the first. */
  attempts: number;
  /** Milliseconds before the second run, 20 by default. It doubles each time, and up to half is taken off at random. */
  delay?: number;
  /** The most that the delay grows to, 1000 by default. */
  maxDelay?: number;
}

/** A class of errors. */
export type ErrorClass = abstract new (...args: never[]) => unknown;

/** The options of `@Transactional` and `Transactions.run`. */
export interface TransactionOptions {
  /** `REQUIRED` by default. */
  propagation?: Propagation;
  isolation?: IsolationLevel;
  /** Refuses writes. A new transaction goes to a replica, where there is one. */
  readOnly?: boolean;
  /** Milliseconds after which the block fails and its work is rolled back. */
  timeout?: number;
  /** Runs the transaction again after a deadlock or a serialization failure. A block that joins one ignores it. */
  retry?: RetryOptions;
  /** When BEGIN is sent. With `first-write`, the default, plain reads before the first write hold no connection. */
  begin?: 'first-write' | 'first-statement';
  /** Where the reads before the first write go, `primary` by default. A replica can lag. */
  readsFrom?: 'primary' | 'replica';
  /** Errors that cause no rollback. The transaction commits, and the error is still thrown. */
  commitOn?: readonly ErrorClass[];
  /** Whether a failed statement undoes the whole transaction (`abort`, the default) or only itself. */
  onStatementError?: 'abort' | 'continue';
  /** Milliseconds for which the caller waits for the hooks, which then go on without it. There is no limit by default. */
  hookTimeout?: number;
  /** What errors, logs and traces call the block. */
  name?: string;
  /** The name of the data source, if it is not the default one. */
  dataSource?: string;
}

/**
 * The settings of one data source. An option of `@Transactional` that is set here is the default for its transactions.
 */
export interface DataSourceSettings extends Omit<
  TransactionOptions,
  'propagation' | 'readOnly' | 'name' | 'dataSource'
> {
  /** What may run outside any transaction: only reads (`read`, the default), everything, or nothing. */
  outside?: 'read' | 'allow' | 'error';
  /** Whether a write that comes after its transaction has committed is refused (the default) or runs by itself. */
  late?: 'refuse' | 'allow';
  /**
   * Milliseconds for which a transaction may hold an idle connection without a warning, 1000 by default.
   * A hook that runs this long, and a transaction that is open five times as long, get a warning too.
   */
  idleWarning?: number | false;
  /** Gives every handler a transaction, whatever it injects. */
  always?: boolean;
  /**
   * Milliseconds to wait for a connection, for a turn on it, or for unfinished work before the commit, 10 000 by
   * default.
   */
  acquireTimeout?: number;
  /** The most hooks on one transaction, 1000 by default. */
  maxHooks?: number;
  /** With `after-commit`, a BullMQ job that is added after a write waits for the commit. The default is `at-once`. */
  jobs?: 'at-once' | 'after-commit';
  /** Has PostgreSQL keep the statements that recur, so that it need not parse and plan them again. */
  prepare?: boolean;
  /** Gives the tenant of a request, whenever a statement needs it. Without one, the statement is refused. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- each transport has a request of another type
  tenant?: (request: any) => unknown;
  /** PostgreSQL settings for a tenant. They are sent with each BEGIN, and with each read outside a transaction. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- it is whatever `tenant` gives
  localSettings?: (tenant: any) => Record<string, string | number | bigint | boolean>;
}

/** The options of `Transactions.lock`. */
export interface LockOptions {
  /** Milliseconds to wait for the lock, `acquireTimeout` by default. With 0 it does not wait. */
  timeout?: number;
  /** The name of the data source, if it is not the default one. */
  dataSource?: string;
}

/** How a transaction ended. It is `unknown` when COMMIT got no answer. */
export type TransactionOutcome = 'committed' | 'rolled-back' | 'unknown';
