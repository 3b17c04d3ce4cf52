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

/** The options of `@Transactional` and `Transactions.run`. */
export interface TransactionOptions {
  /** `REQUIRED` by default. */
  propagation?: Propagation;
  isolation?: IsolationLevel;
  /** Refuses writes. A new transaction goes to a replica, where there is one. */
  readOnly?: boolean;
  /** Milliseconds after which the block fails and its work is rolled back. */
  timeout?: number;
  /** Applies only where this block begins the transaction. */
  retry?: RetryOptions;
  /** The name of the data source, if it is not the default one. */
  dataSource?: string;
}

/** The settings of one data source. `isolation`, `timeout` and `retry` are defaults for new transactions. */
export interface DataSourceSettings extends Pick<TransactionOptions, 'isolation' | 'timeout' | 'retry'> {
  /** What may run outside any transaction: only reads (`read`, the default), everything, or nothing. */
  outside?: 'read' | 'allow' | 'error';
  /** Gives every handler a lazy transaction, whatever it injects. */
  always?: boolean;
  /** Milliseconds to wait for a connection or a turn on one, 10 000 by default. */
  acquireTimeout?: number;
  /** The most hooks on one transaction, 1000 by default. */
  maxHooks?: number;
}

/** How a transaction ended. It is `unknown` when COMMIT got no answer. */
export type TransactionOutcome = 'committed' | 'rolled-back' | 'unknown';
