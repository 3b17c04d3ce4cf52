import { InvalidUsageError, shared } from '../../common/src/index.js';
import { currentContexts, destinationOf, type TransactionContext } from '../../transactions/src/extension.js';
import { ambient, settings } from './context.js';
import { type HookKind, HookList } from './hook-list.js';

const lists = shared('typeorm-transactional.hooks', () => new WeakMap<object, HookList>());

/** Calls `hook` after the current transaction has committed. */
export function runOnTransactionCommit(hook: () => void): void {
  addHook('runOnTransactionCommit()', 'commit', hook);
}

/** Calls `hook` with the cause, after the current transaction has ended, if the work around this call was undone. */
export function runOnTransactionRollback(hook: (error: Error) => void): void {
  addHook('runOnTransactionRollback()', 'rollback', hook);
}

/** Calls `hook` after the other hooks, with the cause if there was no commit. */
export function runOnTransactionComplete(hook: (error: Error | undefined) => void): void {
  addHook('runOnTransactionComplete()', 'complete', hook);
}

function addHook(caller: string, kind: HookKind, hook: (error: never) => unknown): void {
  if (typeof hook !== 'function') {
    throw new InvalidUsageError(`${caller} needs a function. Pass () => work(), not the result of calling it.`);
  }
  const list = currentList(caller);
  if (list) return list.add(kind, hook);
  throw new InvalidUsageError(
    `No hook manager found in context: ${caller} was called outside a transaction, or after its end.\n` +
      'Call it inside @Transactional() or runInTransaction().',
  );
}

function currentList(caller: string): HookList | undefined {
  const { source, hooks } = ambient.get() ?? {};
  // With no block of this library around it, the code may be in a transaction of TransactionalModule.
  const context = source?.engine.context ?? currentContexts()?.find(({ scope }) => scope);
  if (context?.scope) return listOf(context, caller);
  return hooks?.hasEnded ? undefined : hooks;
}

function listOf(context: TransactionContext, caller: string): HookList | undefined {
  const { scope } = context.scope?.hasEnded ? destinationOf(context, caller, false).context : context;
  if (!scope) return undefined;
  const known = lists.get(scope);
  if (known) return known;
  const list = new HookList(scope.name, settings.maxHookHandlers);
  scope.transaction.addHook({
    kind: 'complete',
    scope,
    run: (outcome, error) => list.end(outcome === 'committed' ? undefined : { error }),
  });
  lists.set(scope, list);
  return list;
}
