import { ambientSlot, InvalidUsageError, shared } from '../../common/src/index.js';
import type { StorageDriver } from './enums.js';
import type { HookList } from './hook-list.js';
import type { JoinedSource } from './joined-source.js';

/** The options of `initializeTransactionalContext`. */
export interface ContextOptions {
  /** How many hooks of one kind a transaction takes before a warning; 0 for any number. The default is 10. */
  maxHookHandlers?: number;
  /** Has no effect. */
  storageDriver?: StorageDriver;
}

/** Values that follow async calls. Each block starts with a copy of its caller's. */
export interface TransactionalContext {
  /** Whether the running code is inside a block or inside `run`. */
  readonly active: boolean;
  get(key: string): unknown;
  /** Does nothing unless the context is active. */
  set(key: string, value: unknown): void;
  run<T>(work: () => T): T;
}

/** What the innermost block has put in the async context. */
export interface Ambient {
  readonly source?: JoinedSource;
  /** Of a block that runs without a transaction. */
  readonly hooks?: HookList;
  values?: ReadonlyMap<string, unknown>;
}

export const ambient = ambientSlot<Ambient>('typeormTransactional');

export const settings = shared('typeorm-transactional.settings', () => ({ maxHookHandlers: 10 }));

const context = shared<TransactionalContext>('typeorm-transactional.context', () => ({
  get active() {
    return ambient.get() !== undefined;
  },
  get: (key) => ambient.get()?.values?.get(key),
  set(key, value) {
    const current = ambient.get();
    if (current) current.values = new Map(current.values).set(key, value);
  },
  run: (work) => ambient.run({ ...ambient.get() }, work),
}));

/** Sets the options, and gives the context. Nothing else needs it to have been called. */
export function initializeTransactionalContext(options?: ContextOptions): TransactionalContext {
  const maxHookHandlers = options?.maxHookHandlers ?? settings.maxHookHandlers;
  if (typeof maxHookHandlers !== 'number' || !(maxHookHandlers >= 0)) {
    throw new InvalidUsageError(
      `maxHookHandlers cannot be ${String(maxHookHandlers)}.\nGive a number of hooks, or 0 for no limit.`,
    );
  }
  settings.maxHookHandlers = maxHookHandlers;
  return context;
}
