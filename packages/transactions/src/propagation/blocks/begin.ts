import { setTimeout as sleep } from 'node:timers/promises';
import type { RetryOptions } from '../../options/transaction-options.interface.js';
import type { Transaction } from '../../transaction/transaction.js';
import { type BlockOptions, statementOptionsOf, type TransactionContext } from '../context.js';
import { newTransaction } from './entrance.js';

/** Runs a block in a new transaction. One that `follows` another begins only once that has committed. */
export function begin<T>(
  base: TransactionContext,
  given: BlockOptions,
  name: string,
  work: () => T,
  follows?: Transaction,
): Promise<Awaited<T>> {
  const defaults = base.engine.options;
  const { isolation = defaults.isolation, timeout = defaults.timeout, retry = defaults.retry } = given;
  const { commitOn = defaults.commitOn, readOnly = false, own, hookTimeout } = given;
  const options = { ...own, isolation, timeout, readOnly };
  const statementOptions = statementOptionsOf(own ? { ...given, begin: 'first-statement' } : given, defaults);
  const create = (number: number): Transaction =>
    newTransaction(
      base,
      {
        name,
        options,
        number,
        replica: readOnly && !base.isAftermath,
        commitOn,
        follows,
        hookTimeout,
        isOwn: own !== undefined,
        isIndependent: given.propagation === 'REQUIRES_NEW',
      },
      statementOptions,
    );
  return retry && retry.attempts > 1 ? runWithRetry(create, work, retry) : create(1).run(work);
}

/** Runs `work` in one new transaction after another, for as long as they lose conflicts and attempts are left. */
async function runWithRetry<T>(
  create: (attempt: number) => Transaction,
  work: () => T,
  { attempts, delay = 20, maxDelay = Math.max(delay, 1000) }: RetryOptions,
): Promise<Awaited<T>> {
  for (let attempt = 1; ; attempt++) {
    const transaction = create(attempt);
    try {
      return await transaction.run(work);
    } catch (error) {
      if (attempt >= attempts || !transaction.conflicted || transaction.outcome !== 'rolled-back') throw error;
    }
    transaction.observers.publish('retry');
    await sleep(Math.min(maxDelay, delay * 2 ** Math.min(attempt - 1, 31)) * (1 - Math.random() / 2));
  }
}
