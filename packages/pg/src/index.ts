export {
  AfterCommit,
  Propagation,
  Transactional,
  Transactions,
  AcquireTimeoutError,
  CommitOutcomeUnknownError,
  ConnectionLostError,
  HeldJobError,
  InvalidTransactionOptionsError,
  LockTimeoutError,
  NoTenantError,
  NoTransactionError,
  PropagationError,
  ReadOnlyError,
  RollbackOnlyError,
  TooManyHooksError,
  TransactionAbortedError,
  TransactionEndedError,
  TransactionsUnavailableError,
  TransactionTimeoutError,
  UnfinishedWorkError,
  UnsupportedOperationError,
} from '../../transactions/src/index.js';
export type {
  IsolationLevel,
  LockOptions,
  RetryOptions,
  TransactionOptions,
  TransactionOutcome,
} from '../../transactions/src/index.js';
export { Rehearsal } from '../../transactions/src/adoption/index.js';
export type { RehearsalFinding, RehearsalKind } from '../../transactions/src/adoption/index.js';
export { getPgDatabaseToken, InjectPgDatabase, PgDatabase } from './pg-database.service.js';
export { getTransactionalPoolToken, InjectTransactionalPool, TransactionalPool } from './transactional-pool.js';
export { TransactionalModule } from './transactional.module.js';
export type {
  ExistingAppOptions,
  TransactionalModuleOptions,
  TransactionalModuleWiring,
} from './transactional.module.js';
