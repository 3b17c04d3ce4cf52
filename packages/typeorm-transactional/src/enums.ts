/** What a block does about the transaction of its caller. */
export enum Propagation {
  /** Joins it, and fails without one. */
  MANDATORY = 'MANDATORY',
  /** Sets a savepoint in it, or begins one. */
  NESTED = 'NESTED',
  /** Fails in one. */
  NEVER = 'NEVER',
  /** Suspends it, and runs without one. */
  NOT_SUPPORTED = 'NOT_SUPPORTED',
  /** Joins it, or begins one. This is the default. */
  REQUIRED = 'REQUIRED',
  /** Suspends it, and begins another. */
  REQUIRES_NEW = 'REQUIRES_NEW',
  /** Joins it, or runs without one. */
  SUPPORTS = 'SUPPORTS',
}

/** The isolation levels of SQL. */
export enum IsolationLevel {
  READ_UNCOMMITTED = 'READ UNCOMMITTED',
  READ_COMMITTED = 'READ COMMITTED',
  REPEATABLE_READ = 'REPEATABLE READ',
  SERIALIZABLE = 'SERIALIZABLE',
}

/** Accepted so that existing calls compile. Each of them means `AsyncLocalStorage`. */
export enum StorageDriver {
  AUTO = 'AUTO',
  CLS_HOOKED = 'CLS_HOOKED',
  ASYNC_LOCAL_STORAGE = 'ASYNC_LOCAL_STORAGE',
}
