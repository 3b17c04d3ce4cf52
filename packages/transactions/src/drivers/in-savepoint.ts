import type { View } from './view.js';

/**
 * Runs a transaction that a library nests in one of its own. The library would make it a plain savepoint, so it has no
 * options, and local settings and deferred constraints last until the outer one ends.
 */
export function inSavepoint<T>(view: View, name: string, work: () => T, once?: boolean): Promise<Awaited<T>> {
  return view.run({ propagation: 'NESTED', commitOn: [], retry: once ? { attempts: 1 } : undefined }, name, work);
}
