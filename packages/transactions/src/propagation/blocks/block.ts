import type { TransactionOptions } from '../../options/transaction-options.interface.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import type { Transaction } from '../../transaction/transaction.js';
import { noteRefusal } from './call-sites.js';
import { type Block, currentContexts, enterContext, type TransactionContext } from '../context.js';

const DEEP = 50;

/** For work that nobody declared. It runs once, and no error keeps half of it. */
export const UNDECLARED: TransactionOptions = { retry: { attempts: 1 }, commitOn: [] };

export function openBlock(
  caller: TransactionContext,
  scope: Scope<Transaction>,
  name: string,
  options?: TransactionOptions,
): Block {
  const isQuiet = options === undefined;
  return {
    name,
    scope,
    caller,
    options: options ?? UNDECLARED,
    isQuiet,
    isCall: false,
    done: false,
    writes: 0,
    sequel: undefined,
  };
}

/** Settles as `work` does, or as the sequel in which the block has gone on. Otherwise `onError` hears of a failure. */
export function runBlock<T>(block: Block, work: () => T, onError?: (error: unknown) => void): Promise<Awaited<T>> {
  function finish(): void {
    block.done = true;
    block.scope.finished(block);
  }
  function succeeded(result: Awaited<T>): Awaited<T> | Promise<Awaited<T>> {
    finish();
    return block.sequel ? block.sequel.finish(result) : result;
  }
  function failed(error: unknown): Promise<never> {
    if (block.isCall) noteRefusal(block.caller, error);
    if (!block.sequel) onError?.(error);
    finish();
    return block.sequel ? block.sequel.finish(Promise.reject(error)) : Promise.reject(error);
  }
  try {
    return Promise.resolve(work()).then(succeeded, failed);
  } catch (error) {
    return failed(error);
  }
}

/** The innermost block of the context's scope that is still running. */
export function runningBlock({ scope, block }: TransactionContext): Block | undefined {
  if (!block || block.scope !== scope) return undefined;
  return block.done ? runningBlock({ ...block.caller, scope }) : block;
}

/**
 * Tells the running blocks of a scope that committing it now would store only part of their work. A `change` of -1
 * takes that back, for a statement that has undone itself.
 */
export function noteWrite({ scope, block: innermost }: TransactionContext, change: 1 | -1 = 1): void {
  if (!scope || scope.hasEnded) return;
  for (let block = innermost; block?.scope === scope; block = block.caller.block) {
    block.writes += change;
    // A savepoint does not wait for its own block.
    if (!block.done && block.caller.scope === scope) scope.started(block);
  }
}

/** Runs a block that did not ask to join. Its failure dooms the transaction only if it would leave writes behind. */
export function runQuietly<T>(block: Block, work: () => T, changes?: Partial<TransactionContext>): Promise<Awaited<T>> {
  return runBlock(
    block,
    () => enterContext({ ...block.caller, ...changes, block }, work),
    (error) => block.writes > 0 && block.scope.markRollbackOnly(block.name, error),
  );
}

/** Joins the current transaction of every data source. */
export function joinAllQuietly<T>(name: string, work: () => Promise<T>): Promise<T> {
  let joined = work;
  for (const context of currentContexts() ?? []) {
    const { scope } = context;
    const inner = joined;
    if (!scope) continue;
    const block = openBlock(context, scope, name);
    joined = context.engine.policy.listenersCanVeto
      ? () => runQuietly(block, inner)
      : () => runBlock(block, () => enterContext({ ...context, block }, inner));
  }
  return joined();
}

/** Blocks that call each other at once would exhaust the stack, so the deep ones start in a later tick. */
export function onFreshStack<T>({ block: innermost }: TransactionContext, work: () => T): () => T {
  let block = innermost;
  for (let depth = 0; block && depth < DEEP; depth++) block = block.caller.block;
  return block ? () => Promise.resolve().then(work) as T : work;
}
