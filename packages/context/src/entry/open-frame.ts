import type { RequestContextOrigin } from '../options/request-context-options.interface.js';
import type { Settings } from '../options/settings.js';
import { generateId, isValidId } from '../store/context-id.js';
import { Frame, type Owner } from '../store/frame.js';

/** The first of the id headers that holds a usable id. */
export function idHeaderOf({ idHeaders }: Settings, origin: RequestContextOrigin): string | undefined {
  return idHeaders.find((name) => isValidId(origin.header(name)));
}

/** A context for something that came from outside. It takes nothing from the code now running. */
export function openFrame(owner: Owner, settings: Settings, origin: RequestContextOrigin): Frame {
  const idHeader = idHeaderOf(settings, origin);
  const id = (idHeader && origin.header(idHeader)) ?? generateId(settings.generateId);
  const frame = new Frame({ id, type: origin.type, owner });
  for (const [name, key] of settings.headers) {
    const value = origin.header(name);
    if (value !== undefined) frame.values.set(key, value);
  }
  return frame;
}
