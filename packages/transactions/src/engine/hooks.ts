import type { TransactionOutcome } from '../options/transaction-options.interface.js';
import { channels, type TransactionHookMessage } from './channels.js';
import { logFailure } from './log.js';
import type { Scope } from './scope.js';
import type { Transaction } from './transaction.js';

/** A callback that waits for the end of a transaction. */
export interface Hook {
  readonly kind: TransactionHookMessage['kind'];
  readonly scope: Scope;
  readonly run: (outcome: TransactionOutcome, error: unknown) => unknown;
}

const AWAITED = { commit: 'committed', rollback: 'rolled-back' };

/** Runs `work` in a lazy transaction of its own once `ended` is over, and logs its failure instead of throwing. */
export async function runAfter(ended: Transaction, name: string, work: () => unknown): Promise<unknown> {
  try {
    // No retry: a hook runs once.
    await ended.frame.engine.begin(ended.frame, { retry: { attempts: 1 } }, name, work);
    return undefined;
  } catch (error) {
    logFailure(`${name} failed. The outcome of the transaction stands.`, error);
    return error;
  }
}

export async function runHooks(transaction: Transaction, hooks: readonly Hook[]): Promise<void> {
  for (const { kind, scope, run } of hooks) {
    const undoing = scope.undoing;
    const outcome = undoing ? 'rolled-back' : (transaction.outcome as TransactionOutcome);
    if (kind !== 'complete' && AWAITED[kind] !== outcome) continue;
    const name = `The ${kind} hook of ${transaction.name}`;
    const error = await runAfter(transaction, name, () => run(outcome, undoing ? undoing.error : transaction.error));
    if (channels.hook.hasSubscribers) channels.hook.publish({ transaction: transaction.message, kind, error });
  }
}
