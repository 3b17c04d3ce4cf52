import { ExecutionError, Refusal } from '../../common/src/index.js';

const LONGEST_QUOTE = 200;

/** A statement as it is shown in a message. Its parameters are never shown. */
export function quote(sql: string): string {
  const text = sql
    .trim()
    .slice(0, 10 * LONGEST_QUOTE)
    .replace(/\s+/g, ' ');
  return `\`${text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text}\``;
}

function reason(cause: unknown): string {
  return cause instanceof Object && 'message' in cause ? `\n  ${String(cause.message)}\n` : '\n';
}

/** An option of a transaction or a module is unknown or out of range. */
export class InvalidTransactionOptionsError extends ExecutionError {
  static override readonly code = 'INVALID_TRANSACTION_OPTIONS';

  constructor(where: string, problem: string) {
    super(`The options of ${where} are invalid: ${problem}.`);
  }
}

/** A data source is not set up or is set up twice, or a `@Transactional` object belongs to no application. */
export class TransactionsUnavailableError extends Refusal {
  static override readonly code = 'TRANSACTIONS_UNAVAILABLE';
}

/** A statement failed and the code carried on. The `cause` is that failure. */
export class TransactionAbortedError extends Refusal {
  static override readonly code = 'TRANSACTION_ABORTED';

  constructor(transaction: string, step: string, cause: unknown, { continues = false }: { continues?: boolean } = {}) {
    const fix = continues
      ? 'A deadlock, a serialization failure or a lost connection ends the whole transaction. Let that error ' +
        'through, and set retry: { attempts } to run the transaction again after a conflict.'
      : 'Let that error through, run the step in a Propagation.NESTED block and catch the error around the block, ' +
        "or set onStatementError: 'continue'.";
    super(
      `The transaction of ${transaction} cannot go on, and nothing of it is stored: ${step} failed.${reason(cause)}${fix}`,
      { cause },
    );
  }
}

/** A block that had joined the transaction threw, and the code carried on. The `cause` is what it threw. */
export class RollbackOnlyError extends Refusal {
  static override readonly code = 'ROLLBACK_ONLY';

  constructor(transaction: string, block: string, cause: unknown) {
    super(
      `The transaction of ${transaction} was rolled back: ${block} threw inside it, which made it rollback-only.` +
        `${reason(cause)}Let that error through, or give the block Propagation.NESTED so that it can fail alone.`,
      { cause },
    );
  }
}

/** A transaction came to its end while a block inside it was half done. */
export class UnfinishedWorkError extends Refusal {
  static override readonly code = 'UNFINISHED_WORK';

  constructor(transaction: string, block: string, fix = 'Await it, or start it with Transactions.detach().') {
    super(
      `The transaction of ${transaction} was rolled back: ${block} was still running, so only part of its work ` +
        `would have been done.\n${fix}`,
    );
  }
}

const AWAIT_OR_DETACH =
  'Await the work before returning, or start it as background work: transactions.detach(() => transactions.run(work)).';

/** Work arrived after its transaction had started to end. */
export class TransactionEndedError extends Refusal {
  static override readonly code = 'TRANSACTION_ENDED';

  constructor(transaction: string, step: string, fix = AWAIT_OR_DETACH) {
    super(`Cannot run ${step}: the transaction of ${transaction} has ended.\n${fix}`);
  }
}

/** Which handlers get a transaction from a data source. */
interface Reach {
  readonly always?: boolean;
  readonly coversHandler?: unknown;
}

/** How to get a transaction. */
export function adviceOutside({ always, coversHandler }: Reach): string {
  if (coversHandler) return 'Name the handler in the option handlers, or put @Transactional() on the calling method.';
  const elsewhere = always
    ? 'Middleware, guards, interceptors, filters, lifecycle hooks, @Sse() handlers and field resolvers get none from the option always.'
    : 'If a handler gets here through a bus rather than through injection, set forRoot({ always: true }).';
  return `Put @Transactional() on the calling method or use Transactions.run(). ${elsewhere}`;
}

/** A statement or a hook needs a transaction, and there is none. */
export class NoTransactionError extends Refusal {
  static override readonly code = 'NO_TRANSACTION';

  constructor(step: string, dataSource: string, reach: { always?: boolean } = {}) {
    super(`Cannot run ${step}: there is no transaction on the data source "${dataSource}".\n${adviceOutside(reach)}`);
  }
}

/** A block cannot run in, or without, its caller's transaction. */
export class PropagationError extends Refusal {
  static override readonly code = 'PROPAGATION';
}

/** A block that is declared read-only tried to write. */
export class ReadOnlyError extends Refusal {
  static override readonly code = 'READ_ONLY';

  constructor(block: string, step: string) {
    super(`Cannot run ${step}: ${block} is read-only.\nRemove its readOnly option, or write outside it.`);
  }
}

/** A block ran longer than its `timeout`. */
export class TransactionTimeoutError extends Refusal {
  static override readonly code = 'TRANSACTION_TIMEOUT';

  constructor(block: string, timeout: number) {
    super(
      `${block} ran past its timeout of ${timeout} ms, and its work is rolled back.\nDo less in it, or raise the timeout.`,
    );
  }
}

/** No connection, or no turn on one, came within `acquireTimeout`. */
export class AcquireTimeoutError extends Refusal {
  static override readonly code = 'ACQUIRE_TIMEOUT';

  constructor(awaited: string, limit: number, explanation: string) {
    super(`Timed out after ${limit} ms (acquireTimeout) waiting for ${awaited}.\n${explanation}`);
  }
}

/** The connection broke before any COMMIT was sent. The `cause` is the driver's error. */
export class ConnectionLostError extends ExecutionError {
  static override readonly code = 'CONNECTION_LOST';

  constructor(dataSource: string, cause: unknown) {
    super(
      `The connection to the data source "${dataSource}" was lost.${reason(cause)}` +
        'A transaction that was open on it is rolled back, and can be run again.',
      { cause },
    );
  }
}

/** COMMIT was sent and no answer came, so the work may or may not be stored. */
export class CommitOutcomeUnknownError extends ExecutionError {
  static override readonly code = 'COMMIT_OUTCOME_UNKNOWN';

  constructor(transaction: string, cause: unknown) {
    super(
      `The COMMIT of ${transaction} got no answer, so its work may or may not be stored.${reason(cause)}` +
        'Look in the database before running it again, or make it idempotent.',
      { cause },
    );
  }
}

/** One transaction has more hooks than `maxHooks`. */
export class TooManyHooksError extends Refusal {
  static override readonly code = 'TOO_MANY_HOOKS';

  constructor(transaction: string, limit: number) {
    super(
      `The transaction of ${transaction} already has ${limit} hooks.\n` +
        'Register one hook for the whole batch, or raise forRoot({ maxHooks }).',
    );
  }
}

/** The database or the driver cannot do what is asked without breaking a guarantee. */
export class UnsupportedOperationError extends Refusal {
  static override readonly code = 'UNSUPPORTED_OPERATION';
}

/** The data source depends on a tenant, and none is known here. */
export class NoTenantError extends Refusal {
  static override readonly code = 'NO_TENANT';

  constructor(dataSource: string, { asksRequest = false }: { asksRequest?: boolean } = {}) {
    const fix = asksRequest
      ? 'Have a guard set what the tenant option reads before any statement runs. Put a login or a health check in ' +
        'Transactions.withoutTenant(), and a cron job in Transactions.asTenant().'
      : 'Work inside a handler or ExecutionRunner.run(), where tenantFrom or dataSourceFrom can give the tenant. ' +
        'With tenantFrom, Transactions.asTenant() and withoutTenant() work anywhere.';
    super(`The data source "${dataSource}" depends on the tenant of an execution, and there is none here.\n${fix}`);
  }
}

/** The lock that `Transactions.lock` asked for did not come free in time. The transaction can go on without it. */
export class LockTimeoutError extends Refusal {
  static override readonly code = 'LOCK_TIMEOUT';

  constructor(transaction: string, timeout: number) {
    super(
      `Timed out after ${timeout} ms waiting for a lock in the transaction of ${transaction}. Another transaction ` +
        'holds it.\nShorten that transaction, try again later, or raise the timeout of Transactions.lock().',
    );
  }
}
