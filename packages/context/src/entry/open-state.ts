import { JOB_REQUEST_ID } from '../../../common/src/index.js';
import type { RequestContextOrigin } from '../options/request-context-options.interface.js';
import type { Settings } from '../options/settings.js';
import { generateId, isValidId } from '../store/context-id.js';
import { ContextState, type ContextOwner } from '../store/context-state.js';

/** The first of the id headers that holds a usable id. */
export function idHeaderOf({ idHeaders }: Settings, origin: RequestContextOrigin): string | undefined {
  return idHeaders.find((name) => isValidId(origin.header(name)));
}

/** The id of the request that added a job, if the job carries one. */
function idOfJob({ type, args }: RequestContextOrigin): string | undefined {
  const id = type === 'job' && (args[0] as { opts?: Record<string, unknown> } | undefined)?.opts?.[JOB_REQUEST_ID];
  return isValidId(id) ? id : undefined;
}

/** A context for something that came from outside. It takes nothing from the code now running. */
export function openState(owner: ContextOwner, settings: Settings, origin: RequestContextOrigin): ContextState {
  const idHeader = idHeaderOf(settings, origin);
  const id = (idHeader && origin.header(idHeader)) ?? idOfJob(origin) ?? generateId(settings.generateId);
  const state = new ContextState({ id, type: origin.type, owner });
  for (const [name, key] of settings.headers) {
    const value = origin.header(name);
    if (value !== undefined) state.values.set(key, value);
  }
  return state;
}
