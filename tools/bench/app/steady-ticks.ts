import { executionAsyncResource } from 'node:async_hooks';

/**
 * If a full collection finds none of Node's tick objects alive, V8 forgets their shape, and `process.nextTick` stays
 * several times slower for good. That strikes one process and spares the next, so every contender keeps one.
 */
export const keptTick: object = await new Promise((resolve) => {
  process.nextTick(() => resolve(executionAsyncResource()));
});
