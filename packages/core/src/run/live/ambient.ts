import { ambientSlot, type Entry } from '../../../../common/src/index.js';
import type { Attempt, Runtime } from '../execution.js';

interface KeptEntry {
  readonly runtime: Runtime;
  readonly entry: Entry;
}

/** Inside an execution it holds the frame. Around one, or around a handler that has no plan, it may hold the entry. */
const slot = ambientSlot<Attempt | KeptEntry>('execution');

/** The frame in which the calling code runs, where that is known. */
export function currentFrame(): Attempt | undefined {
  const current = slot.get();
  return current !== undefined && 'execution' in current ? current : undefined;
}

/** The call of a handler in which the calling code runs, where that is known and the code is in no frame. */
export function currentEntry(runtime: Runtime): Entry | undefined {
  const current = slot.get();
  return current !== undefined && 'entry' in current && current.runtime === runtime ? current.entry : undefined;
}

export function runInEntry<T>(runtime: Runtime, entry: Entry, call: () => T): T {
  return slot.run({ runtime, entry }, call);
}

/** Calls `proceed` with `frame` as the current one, for as long as its async work lasts. */
export function inFrame<T>(frame: Attempt, proceed: (frame: Attempt, index: number) => T, index: number): T {
  return frame.execution.runtime.ambient ? slot.run(frame, proceed, frame, index) : proceed(frame, index);
}

/** Like `inFrame`, in any application. */
export function runInFrame<T>(frame: Attempt, call: () => T): T {
  return slot.run(frame, call);
}
