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
export { InjectTransactionalEntityManager, InjectTransactionalRepository } from './inject.decorators.js';
export { PlainRepositoryError } from './plain-repository.check.js';
export { getTransactionalEntityManagerToken } from './tokens.js';
export type { TransactionalModuleOptions, TransactionalModuleWiring } from './transactional-options.interface.js';
export { TransactionalModule } from './transactional.module.js';
