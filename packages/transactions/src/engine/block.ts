import { currentFrames, enterFrame, type Frame } from './frame.js';
import type { Scope } from './scope.js';

/** A block that has joined a transaction. */
export interface Block {
  readonly name: string;
  readonly scope: Scope;
  /** The joined block around it. */
  readonly outer: Block | undefined;
  done: boolean;
  /** Whether it has sent a statement that may have changed something. */
  wrote: boolean;
}

export function openBlock(caller: Frame, scope: Scope, name: string): Block {
  return { name, scope, outer: caller.block, done: false, wrote: false };
}

export function closeBlock(block: Block): void {
  block.done = true;
  block.scope.finished(block);
}

/** Tells the running blocks of a scope that committing it now would store only part of their work. */
export function noteWrite({ scope, block: innermost }: Frame): void {
  if (!scope || scope.hasEnded) return;
  for (let block = innermost; block?.scope === scope; block = block.outer) {
    if (block.done || block.wrote) continue;
    block.wrote = true;
    scope.started(block);
  }
}

/** Joins for work that did not ask to. Its failure dooms the transaction only if it would leave writes behind. */
export async function joinQuietly<T>(caller: Frame, scope: Scope, name: string, work: () => Promise<T>): Promise<T> {
  const block = openBlock(caller, scope, name);
  try {
    return await enterFrame({ ...caller, block }, work);
  } catch (error) {
    if (block.wrote) scope.markRollbackOnly(name, error);
    throw error;
  } finally {
    closeBlock(block);
  }
}

/** Joins the current transaction of every data source. */
export function joinAllQuietly<T>(name: string, work: () => Promise<T>): Promise<T> {
  let joined = work;
  for (const frame of currentFrames() ?? []) {
    const { scope } = frame;
    const inner = joined;
    if (scope) joined = () => joinQuietly(frame, scope, name, inner);
  }
  return joined();
}
