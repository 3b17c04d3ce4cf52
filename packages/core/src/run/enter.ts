import type { Entry, EntryHook } from '../../../common/src/index.js';

/** Calls `proceed` inside each hook's `enter`. */
export function enter<T>(hooks: readonly EntryHook[], entry: Entry, proceed: () => T, index = 0): T {
  return index === hooks.length ? proceed() : hooks[index].enter(entry, () => enter(hooks, entry, proceed, index + 1));
}

/** Calls `proceed` inside each hook's `around`. */
export async function surround(
  hooks: readonly EntryHook[],
  entry: Entry,
  proceed: () => unknown,
  index = 0,
): Promise<unknown> {
  const hook = hooks.at(index);
  if (hook === undefined) return proceed();
  const inner = (): Promise<unknown> => surround(hooks, entry, proceed, index + 1);
  return hook.around === undefined ? inner() : hook.around(entry, inner);
}

export function surrounds(hooks: readonly EntryHook[]): boolean {
  return hooks.some((hook) => hook.around !== undefined);
}
