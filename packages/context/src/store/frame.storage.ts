import { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../../../common/src/index.js';
import { Frame, type Owner, type Work } from './frame.js';

// One for all applications, since each storage in use slows every promise on Node 20.
const storage = shared('context.storage', () => new AsyncLocalStorage<Frame>());

/** The innermost context that `owner` may see; without an owner, the innermost of all. */
export function currentFrame(owner?: Owner): Frame | undefined {
  const frame = storage.getStore();
  if (!frame || !owner || isVisible(frame, owner)) return frame;
  return frame.foreign.find((other) => isVisible(other, owner));
}

/** A context for `work` that is started by the code now running. */
export function nestedFrame(work: Work, parent: Frame | undefined): Frame {
  const around = storage.getStore();
  const foreign = around && [around, ...around.foreign].filter((frame) => frame.work.owner !== work.owner);
  return new Frame(work, parent, foreign);
}

export function runIn<T>(frame: Frame, callback: () => T): T {
  return storage.run(frame, callback);
}

/** Goes back to `frame`, unless the code is still in it or in one of its children. */
export function resumeIn<T>(frame: Frame, callback: () => T): T {
  return storage.getStore()?.work === frame.work ? callback() : storage.run(frame, callback);
}

function isVisible({ work }: Frame, owner: Owner): boolean {
  return work.owner === owner || work.owner === undefined;
}
