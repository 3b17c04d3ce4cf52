// Nest's `instrument` option may put a proxy in the place of every provider. Its methods see either the proxy or the
// original as `this`, so nothing can be looked up by identity until the proxy has been taken off.
import { shared } from './shared.js';

const originals = shared('originals', () => new WeakMap<object, unknown>());

/** The object behind a decorated instance. Anything else is returned as it is. */
export function undecorated<T>(instance: T): T {
  return (originals.get(instance as object) as T | undefined) ?? instance;
}

/** Keeps one of this package's internal providers from being decorated. */
export function neverDecorated<T extends object>(instance: T): T {
  originals.set(instance, instance);
  return instance;
}

/** Decides between an instance and what a decorator made of it, and remembers which is which. */
export function settleDecoration(instance: unknown, decorated: unknown): unknown {
  if (decorated === instance || originals.get(instance as object) === instance) return instance;
  if (Object(decorated) === decorated) originals.set(decorated as object, undecorated(instance));
  return decorated;
}
