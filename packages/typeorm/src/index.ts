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
export { PlainRepositoryError } from './plain/plain-repository.check.js';
export type { RehearsalFinding, RehearsalKind } from './rehearsal/findings.js';
export { Rehearsal } from './rehearsal/rehearsal.service.js';
export { getTransactionalEntityManagerToken } from './tokens.js';
export type {
  ExistingAppOptions,
  TransactionalModuleOptions,
  TransactionalModuleWiring,
} from './transactional-options.interface.js';
export { TransactionalModule } from './transactional.module.js';
