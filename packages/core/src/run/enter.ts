import type { Entry, EntryHook } from '../../../common/src/index.js';

/** Calls `proceed` inside each hook's `enter`. */
export function enter<T>(hooks: readonly EntryHook[], entry: Entry, proceed: () => T, index = 0): T {
  return index === hooks.length ? proceed() : hooks[index].enter(entry, () => enter(hooks, entry, proceed, index + 1));
}
