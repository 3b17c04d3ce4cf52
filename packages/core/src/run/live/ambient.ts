import { ambientSlot } from '../../../../common/src/index.js';
import type { Attempt } from '../execution.js';

const slot = ambientSlot<Attempt>('execution');

/** The frame in which the calling code runs, where that is known. */
export function currentFrame(): Attempt | undefined {
  return slot.get();
}

/** Calls `proceed` with `frame` as the current one, for as long as its async work lasts. */
export function inFrame<T>(frame: Attempt, proceed: (frame: Attempt, index: number) => T, index: number): T {
  return frame.execution.runtime.ambient ? slot.run(frame, proceed, frame, index) : proceed(frame, index);
}

/** Like `inFrame`, in any application. */
export function runInFrame<T>(frame: Attempt, call: () => T): T {
  return slot.run(frame, call);
}
