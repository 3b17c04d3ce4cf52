import { inSavepoint } from '../../transactions/src/drivers/in-savepoint.js';
import { checkShape } from '../../transactions/src/drivers/index.js';
import { type Container, SUPPORTED, type Transaction, type Transactor } from './internals.js';

const NAME = "Knex's transaction()";

class QuietRollback extends Error {}

/** Makes a transaction that Knex has just made, and has not yet started, a block of the engine. */
export function asBlock(transaction: Transaction, container: Container): Transaction {
  transaction._evaluateContainer = () => runBlock(transaction, container);
  checkShape('knex', SUPPORTED, Object.getPrototypeOf(transaction), ['_evaluateContainer', '_onAcquire', 'query']);
  return transaction;
}

function runBlock(transaction: Transaction, container: Container): Promise<unknown> {
  const { standIn } = transaction.client;
  const { isolationLevel: isolation, readOnly, outerTx } = transaction;
  const once = isPromiseResolver(container);

  function runAttempt(): Promise<unknown> {
    const pinned = standIn.over(standIn.view.engine.pinned());
    const connection = Object.assign(pinned.borrow(), { __knexTxId: transaction.txid });
    connection.release();
    return attemptOf(transaction, () => outcome)._onAcquire((transactor: Transactor) => {
      transactor.client.standIn = pinned;
      transactor.executionPromise = outcome;
      return container(transactor);
    }, connection);
  }

  const running = outerTx
    ? inSavepoint(standIn.view, NAME, runAttempt, once)
    : standIn.view.transaction({ isolation, readOnly: Boolean(readOnly), once }, NAME, runAttempt);
  const outcome: Promise<unknown> = running.catch((error: unknown) => {
    if (!(error instanceof QuietRollback && transaction.doNotRejectOnRollback)) throw error;
  });
  return outcome;
}

/** A copy for one run of the container, which sends no BEGIN or COMMIT: it ends the block instead. */
function attemptOf(transaction: Transaction, outcome: () => Promise<unknown>): Transaction {
  const attempt: Transaction = Object.create(transaction);
  attempt.query = (_connection, _sql, status, value) => {
    if (status === undefined || attempt._completed) return Promise.resolve();
    attempt._completed = true;
    if (status === 1) attempt._resolver(value);
    else attempt._rejecter(value === undefined ? new QuietRollback(`${NAME} was told to roll back.`) : value);
    // Knex's own commit() resolves even if nothing was stored.
    return status === 1 ? outcome() : outcome().catch(() => {});
  };
  return attempt;
}

/** Without a callback, Knex hands the transaction to its caller by resolving a promise. That can happen only once. */
function isPromiseResolver(container: Container): boolean {
  return container.name === '' && Function.prototype.toString.call(container).endsWith('{ [native code] }');
}
