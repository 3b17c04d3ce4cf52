import { ExecutionError } from '../../common/src/index.js';

/** A `MANDATORY` block was called without a transaction, or a `NEVER` block in one. */
export class TransactionalError extends ExecutionError {
  static override readonly code = 'TRANSACTIONAL';

  constructor(message = '', options?: { cause?: unknown }) {
    super(message, options);
  }
}
