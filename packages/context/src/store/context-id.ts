import { randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import { ContextOptionsError } from '../context.errors.js';
import { logFailure } from '../log-failure.js';

// No spaces, which also refuses a repeated header: Node joins its values with ", ".
const VALID_ID = /^[!-~]{1,128}$/;

export function isValidId(id: unknown): id is string {
  return typeof id === 'string' && VALID_ID.test(id);
}

/** A broken generator is reported but fails no request, since there is no context yet to handle the failure in. */
export function generateId(generate: (() => string) | undefined): string {
  if (!generate) return randomUUID();
  try {
    const id = generate();
    if (isValidId(id)) return id;
    throw new ContextOptionsError(
      `generateId returned ${inspect(id, { depth: 0 })}`,
      'Return a string of 1 to 128 visible ASCII characters, synchronously.',
    );
  } catch (error) {
    logFailure('generateId failed, so the request context has a UUID instead.', error);
    return randomUUID();
  }
}
