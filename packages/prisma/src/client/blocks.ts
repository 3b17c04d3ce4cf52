import { defineHidden, type View } from '../../../transactions/src/drivers/index.js';
import { inSavepoint } from '../../../transactions/src/drivers/in-savepoint.js';
import { isStock } from '../../../transactions/src/drivers/stock.js';
import type { Claims } from '../adapter/transaction.js';
import type { Client, PrismaPromise, TransactionCall } from '../internals.js';
import type { Placement } from './placement.js';

const NAME = "Prisma's $transaction()";

class Expiry extends Error {}

/** Runs both forms of `$transaction` as a block of the engine. Prisma keeps its time limits and its errors. */
export function wrapTransactions(original: Client, placement: Placement, claims: Claims): void {
  const { _transactionWithArray, _transactionWithCallback, _createItxClient } = original;
  const { engine } = placement.root;

  function run(view: View, { options }: TransactionCall, work: () => Promise<unknown>): Promise<unknown> {
    if (view !== placement.root) return inSavepoint(view, NAME, work);
    const isolation = options?.isolationLevel ?? original._engineConfig.transactionOptions?.isolationLevel;
    // Prisma starts its clock when it is called, and the wait for a turn is not the transaction's own time.
    return view.transaction({ isolation, eager: true }, NAME, work);
  }

  const members: Partial<Client> = {
    async _transactionWithArray(this: Client, call) {
      const view = placement.viewOfClient(this);
      if (isStock(view)) return await _transactionWithArray.call(this, call);
      return await run(view, call, () => {
        const pinned = engine.pinned();
        const promises = call.promises.map((promise) =>
          noting(promise, (batch) => placement.blocks.set(batch, pinned)),
        );
        return _transactionWithArray.call(this, { ...call, promises });
      });
    },

    async _transactionWithCallback(this: Client, call) {
      const view = placement.viewOfClient(this);
      if (isStock(view)) return await _transactionWithCallback.call(this, call);
      let running: Promise<unknown> | undefined;

      const runAttempt = (resolve: (value: unknown) => void, reject: (error: unknown) => void): void => {
        let isInCallback = false;
        async function callback(client: Client): Promise<unknown> {
          // Prisma asks its adapter for no transaction if this one is inside another.
          claims.delete(scope);
          isInCallback = true;
          try {
            return await call.callback(client);
          } finally {
            isInCallback = false;
          }
        }
        const scope = engine.context.scope as object;
        claims.set(
          scope,
          () => isInCallback && reject(new Expiry(`${NAME} ran past its timeout, or was disconnected.`)),
        );
        running = _transactionWithCallback.call(this, { ...call, callback });
        running.then(resolve, reject);
      };

      try {
        return await run(view, call, () => new Promise(runAttempt));
      } catch (error) {
        // The locks are free by now. The caller hears of it from Prisma, once the callback has ended.
        if (error instanceof Expiry) await running;
        throw error;
      }
    },

    _createItxClient(this: Client, transaction, ...rest) {
      if (!placement.blocks.has(transaction)) placement.blocks.set(transaction, engine.pinned());
      return _createItxClient.call(this, transaction, ...rest);
    },
  };
  defineHidden(original, members);
}

/** Anything that is not a promise of Prisma's is left for Prisma to refuse. */
function noting(promise: PrismaPromise, note: (batch: object) => void): PrismaPromise {
  if (typeof promise?.requestTransaction !== 'function') return promise;
  return {
    [Symbol.toStringTag]: promise[Symbol.toStringTag],
    then: () => promise.then(),
    requestTransaction: (batch) => (note(batch), promise.requestTransaction?.(batch)),
  };
}
