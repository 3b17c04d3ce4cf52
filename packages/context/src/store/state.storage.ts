import { ambientSlot } from '../../../common/src/index.js';
import { ContextState, type ContextOwner, type Work } from './context-state.js';

const slot = ambientSlot<ContextState>('context');

/** The innermost context that `owner` may see; without an owner, the innermost of all. */
export function currentState(owner?: ContextOwner): ContextState | undefined {
  const state = slot.get();
  if (!state || !owner || isVisible(state, owner)) return state;
  return state.foreign.find((other) => isVisible(other, owner));
}

/** A context for `work` that is started by the code now running. */
export function nestedState(work: Work, parent: ContextState | undefined): ContextState {
  const around = slot.get();
  const foreign = around && [around, ...around.foreign].filter((state) => state.work.owner !== work.owner);
  return new ContextState(work, parent, foreign);
}

export function runIn<T>(state: ContextState, callback: () => T): T {
  return slot.run(state, callback);
}

/** Goes back to `state`, unless the code is still in it or in one of its children. */
export function resumeIn<T>(state: ContextState, callback: () => T): T {
  return slot.get()?.work === state.work ? callback() : slot.run(state, callback);
}

function isVisible({ work }: ContextState, owner: ContextOwner): boolean {
  return work.owner === owner || work.owner === undefined;
}
