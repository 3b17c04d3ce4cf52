import { AsyncLocalStorage, type AsyncResource } from 'node:async_hooks';
import { shared } from './shared.js';

const SLOTS = { execution: 0, context: 1, transactions: 2, rehearsal: 3, typeormTransactional: 4 };

const SET_BY_PROVIDERS = [SLOTS.execution, SLOTS.transactions];

// One for all packages and applications, since each storage in use slows every promise on Node 20. Node turns its
// promise hooks on at the first `run`, so an application that enters no slot pays nothing.
const storage = shared('storage', () => new AsyncLocalStorage<readonly unknown[]>());

/** One package's part of the async context. */
export interface AmbientSlot<T> {
  get(): T | undefined;
  /** Calls `work` with `value` in this slot for as long as its async work lasts. The other slots stay as they are. */
  run<R, Args extends unknown[]>(value: T | undefined, work: (...args: Args) => R, ...args: Args): R;
}

export function ambientSlot<T>(name: keyof typeof SLOTS): AmbientSlot<T> {
  const index = SLOTS[name];
  return {
    get: () => storage.getStore()?.[index] as T | undefined,
    run(value, work, ...args) {
      const around = storage.getStore();
      const values = [around?.[0], around?.[1], around?.[2], around?.[3]];
      if (around?.[4] !== undefined) values[4] = around[4];
      values[index] = value;
      return storage.run(values, work, ...args);
    },
  };
}

/** Calls `work` in the async context of `resource`, but inside the providers that were noted. */
type InResource = <T>(resource: AsyncResource, work: () => T) => T;

/**
 * Notes which execution providers are open around the calling code. An enhancer's async context may have been captured
 * inside providers that have closed since, or outside those that have opened.
 */
export function keepingProviders(): InResource {
  const here = storage.getStore();
  return (resource, work) =>
    resource.runInAsyncScope(() => {
      const there = storage.getStore();
      if (SET_BY_PROVIDERS.every((index) => here?.[index] === there?.[index])) return work();
      const values = [...(there ?? [])];
      for (const index of SET_BY_PROVIDERS) values[index] = here?.[index];
      return storage.run(values, work);
    });
}
