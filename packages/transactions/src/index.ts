import '../../core/src/index.js';

export type {
  BeginOptions,
  ConnectOptions,
  DriverConnection,
  ErrorKind,
  ForeignTransaction,
  TransactionDriver,
  TransactionEngine,
  TransactionEvent,
  TransactionListener,
  TransactionWatcher,
} from './driver.interface.js';
export { AfterCommit, HeldJobError } from './effects/index.js';
export type { TransactionHookMessage, TransactionMessage } from './transaction/channels.js';
export { getEngineToken, opensTransaction } from './nest/tokens.js';
export { Transactional } from './nest/transactional.decorator.js';
export { TransactionsModule } from './nest/transactions.module.js';
export type { TransactionsModuleOptions } from './nest/transactions.module.js';
export { Transactions } from './nest/transactions.service.js';
export { Propagation } from './options/transaction-options.interface.js';
export type {
  DataSourceSettings,
  IsolationLevel,
  LockOptions,
  RetryOptions,
  TransactionOptions,
  TransactionOutcome,
} from './options/transaction-options.interface.js';
export {
  AcquireTimeoutError,
  CommitOutcomeUnknownError,
  ConnectionLostError,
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
} from './transaction.errors.js';
