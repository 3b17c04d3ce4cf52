import '../../core/src/index.js';
import './override.seam.js';

export { FakeDatabase } from './fake/fake-database.js';
export type { RecordedTransaction } from './fake/fake-database.js';
export { TestTransactionError } from './rollback/test-transaction.error.js';
export { beginTestTransaction, withRollback } from './rollback/test-transaction.js';
export type { TestTransaction } from './rollback/test-transaction.js';
