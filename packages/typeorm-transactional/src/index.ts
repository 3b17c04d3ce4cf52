export { initializeTransactionalContext } from './context.js';
export { addTransactionalDataSource, deleteDataSourceByName, getDataSourceByName } from './data-sources.js';
export { IsolationLevel, Propagation, StorageDriver } from './enums.js';
export { runOnTransactionCommit, runOnTransactionComplete, runOnTransactionRollback } from './hooks.js';
export { runInTransaction, Transactional, wrapInTransaction } from './transactional.js';
export type { WrapInTransactionOptions } from './transactional.js';
export { TransactionalError } from './transactional.error.js';
