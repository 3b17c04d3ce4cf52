import type { TransactionOutcome } from '../options/transaction-options.interface.js';
import { currentContexts } from '../propagation/context.js';
import type { Scope } from '../transaction/scopes/scope.js';
import type { Transaction } from '../transaction/transaction.js';

/** The transaction or savepoint that the running code is in, on each data source where it is in one. */
export function currentScopes(): Scope<Transaction>[] {
  return currentContexts()?.flatMap(({ block, scope }) => block?.sequel?.context.scope ?? scope ?? []) ?? [];
}

/** What has become of the work in `scope`, once that is known. */
export function outcomeOf(scope: Scope<Transaction>): TransactionOutcome | undefined {
  return scope.undoing ? 'rolled-back' : scope.transaction.outcome;
}

export function isUndecided(scope: Scope<Transaction>): boolean {
  return outcomeOf(scope) === undefined;
}

/** Whether the work in `scope` has ended without being known to be stored. */
export function isLost(scope: Scope<Transaction>): boolean {
  return !isUndecided(scope) && outcomeOf(scope) !== 'committed';
}
