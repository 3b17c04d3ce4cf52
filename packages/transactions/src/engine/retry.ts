import { setTimeout as sleep } from 'node:timers/promises';
import type { RetryOptions } from '../options/transaction-options.interface.js';
import { channels } from './channels.js';
import type { Transaction } from './transaction.js';

/** Runs `work` in one new transaction after another, for as long as they lose conflicts and attempts are left. */
export async function runWithRetry<T>(
  create: (attempt: number) => Transaction,
  work: () => T,
  { attempts, delay = 20, maxDelay = Math.max(delay, 1000) }: RetryOptions,
): Promise<Awaited<T>> {
  for (let attempt = 1; ; attempt++) {
    const transaction = create(attempt);
    try {
      return await transaction.run(work, transaction.options.readOnly);
    } catch (error) {
      if (attempt >= attempts || !transaction.conflicted || transaction.outcome !== 'rolled-back') throw error;
    }
    if (channels.retry.hasSubscribers) channels.retry.publish(transaction.message);
    await sleep(Math.min(maxDelay, delay * 2 ** Math.min(attempt - 1, 31)) * (1 - Math.random() / 2));
  }
}
