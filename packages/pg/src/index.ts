export {
  Propagation,
  Transactional,
  Transactions,
  AcquireTimeoutError,
  CommitOutcomeUnknownError,
  ConnectionLostError,
  InvalidTransactionOptionsError,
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
  RetryOptions,
  TransactionOptions,
  TransactionOutcome,
} from '../../transactions/src/index.js';
export { getPgDatabaseToken, InjectPgDatabase, PgDatabase } from './pg-database.service.js';
export { getTransactionalPoolToken, InjectTransactionalPool, TransactionalPool } from './transactional-pool.js';
export { TransactionalModule } from './transactional.module.js';
export type { TransactionalModuleOptions, TransactionalModuleWiring } from './transactional.module.js';
