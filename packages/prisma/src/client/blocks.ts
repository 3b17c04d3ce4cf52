import { defineHidden, nestedOptions } from '../../../transactions/src/drivers/index.js';
import type { TransactionOptions } from '../../../transactions/src/index.js';
import type { Claims } from '../adapter/transaction.js';
import type { Client, PrismaPromise, TransactionCall } from '../internals.js';
import type { Placement } from './placement.js';

const NAME = "Prisma's $transaction()";

class Expiry extends Error {}

/** Runs both forms of `$transaction` in a NESTED block. Prisma keeps its time limits and its errors. */
export function wrapTransactions(original: Client, placement: Placement, claims: Claims): void {
  const { _transactionWithArray, _transactionWithCallback, _createItxClient } = original;
  const { engine } = placement.root;

  function optionsOf({ options }: TransactionCall): TransactionOptions {
    return nestedOptions(NAME, options?.isolationLevel ?? original._engineConfig.transactionOptions?.isolationLevel);
  }

  const members: Partial<Client> = {
    async _transactionWithArray(this: Client, call) {
      return await placement.viewOfClient(this).run(optionsOf(call), NAME, () => {
        const pinned = engine.pinned();
        const promises = call.promises.map((promise) =>
          noting(promise, (batch) => placement.blocks.set(batch, pinned)),
        );
        return _transactionWithArray.call(this, { ...call, promises });
      });
    },

    async _transactionWithCallback(this: Client, call) {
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
        return await placement.viewOfClient(this).run(optionsOf(call), NAME, () => new Promise(runAttempt));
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
