import { Lease } from '../../connection/lease.js';
import { Mutex } from '../../connection/mutex.js';
import type { ForeignTransaction, TransactionDriver } from '../../driver.interface.js';
import { AcquireTimeoutError, RollbackOnlyError, UnfinishedWorkError } from '../../transaction.errors.js';
import { enterContext, type TransactionContext } from '../context.js';
import { newTransaction, rootContext } from './entrance.js';
import { nest } from './join.js';

export const ADOPT = 'Transactions.adopt()';

const OPTIONS = { isolation: undefined, readOnly: false, timeout: undefined };
const IN_USE = 'Another call of Transactions.adopt() is still using it.';

const mutexes = new WeakMap<object, Mutex>();

/** Runs `work` in someone else's transaction, which the engine neither begins nor ends. */
export async function adopt<T>(
  base: TransactionContext,
  driver: TransactionDriver,
  foreign: ForeignTransaction,
  work: () => T,
): Promise<Awaited<T>> {
  const { identity, connection } = foreign;
  const { deadlines } = base.engine;
  const mutex = mutexes.get(identity) ?? new Mutex();
  mutexes.set(identity, mutex);
  await mutex.acquire(deadlines, () => new AcquireTimeoutError('the adopted transaction', deadlines.limit, IN_USE));

  const adopted = { identity, lease: new Lease(base.engine, driver, connection), isWatched: Boolean(foreign.watch) };
  const transaction = newTransaction(base, { name: ADOPT, options: OPTIONS, adopted });
  const context = rootContext(base, transaction);
  let refusal: (() => Error) | undefined = () => new UnfinishedWorkError('its caller', ADOPT);
  try {
    foreign.watch?.({
      confirm() {
        if (refusal) throw refusal();
      },
      rollingBack: () => transaction.abort(transaction.error),
      ended: (outcome) => transaction.endedElsewhere(outcome),
    });
    // An owner that cannot be watched cannot be kept from committing, so failed work has to undo itself.
    const result = await (foreign.watch
      ? enterContext(context, work)
      : nest(context, transaction.root, {}, ADOPT, work));
    await transaction.root.seal();
    refusal = undefined;
    return result;
  } catch (error) {
    refusal = () => new RollbackOnlyError('its caller', ADOPT, error);
    transaction.error = error;
    transaction.abort(error);
    await adopted.lease.idle();
    throw error;
  } finally {
    mutex.release();
  }
}
