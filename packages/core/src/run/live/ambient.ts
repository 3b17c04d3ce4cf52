import { AsyncLocalStorage } from 'node:async_hooks';
import type { Attempt } from '../execution.js';

// Node turns its promise hooks on at the first `run`, so an application that needs no ambient frame pays nothing.
const storage = new AsyncLocalStorage<Attempt>();

let pinned: Attempt | undefined;

/** The frame in which the calling code runs, where that is known. */
export function currentFrame(): Attempt | undefined {
  return pinned ?? storage.getStore();
}

/** Calls `proceed` with `frame` as the current one, for as long as its async work lasts. */
export function inFrame<T>(frame: Attempt, proceed: (frame: Attempt, index: number) => T, index: number): T {
  return frame.execution.runtime.ambient ? storage.run(frame, proceed, frame, index) : proceed(frame, index);
}

/** Makes `frame` the current one for the synchronous part of `call` only. */
export function pinFrame<T>(frame: Attempt, call: () => T): T {
  const before = pinned;
  pinned = frame;
  try {
    return call();
  } finally {
    pinned = before;
  }
}
