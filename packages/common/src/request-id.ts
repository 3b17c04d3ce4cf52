import { ambientSlot } from './ambient-slot.js';

/** The option of a job in which it carries the id of the request that added it. */
export const JOB_REQUEST_ID = 'requestId';

const context = ambientSlot<{ readonly work: { readonly id: string } }>('context');

/** The id of the current request context, for a package that works with or without one. */
export function currentRequestId(): string | undefined {
  return context.get()?.work.id;
}
