import type { TransactionOutcome } from '../options/transaction-options.interface.js';
import { channels, type TransactionHookMessage, type TransactionMessage } from './channels.js';
import type { Scope } from './scope.js';

/** A callback that waits for the end of a transaction. */
export interface Hook {
  readonly kind: TransactionHookMessage['kind'];
  readonly scope: Scope;
  readonly run: (outcome: TransactionOutcome, error: unknown) => unknown;
}

const AWAITED = { commit: 'committed', rollback: 'rolled-back' };

/** Runs the hooks that the outcome calls for. `runAfter` gives what a hook has thrown. */
export async function runHooks(
  transaction: TransactionMessage,
  hooks: readonly Hook[],
  runAfter: (name: string, work: () => unknown) => Promise<unknown>,
): Promise<void> {
  for (const { kind, scope, run } of hooks) {
    const undoing = scope.undoing;
    const outcome = undoing ? 'rolled-back' : (transaction.outcome as TransactionOutcome);
    if (kind !== 'complete' && AWAITED[kind] !== outcome) continue;
    const name = `The ${kind} hook of ${transaction.name}`;
    const error = await runAfter(name, () => run(outcome, undoing ? undoing.error : transaction.error));
    if (channels.hook.hasSubscribers) channels.hook.publish({ transaction, kind, error });
  }
}
