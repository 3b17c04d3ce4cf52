import { ExternalExceptionFilter } from '@nestjs/core/exceptions/external-exception-filter.js';
import { ExecutionError, isThenable, type Method } from '../../../../../common/src/index.js';
import { logFailure } from '../../../run/log.js';
import { patch } from '../../patch/seam.js';

/** One error can fail a hundred fields, and Nest's default filter may have logged it already. */
const logged = new WeakSet<Error>();

export function watchLoggedErrors(): void {
  patch<Method>(
    ExternalExceptionFilter,
    'catch',
    (original) =>
      function (this: unknown, exception, ...rest) {
        if (exception instanceof ExecutionError) logged.add(exception);
        return original.call(this, exception, ...rest);
      },
  );
}

/**
 * GraphQL servers send an error's message to the client, and this package's messages name tokens and statements.
 * A function that is synchronous stays so.
 */
export function hidingErrors(name: string, resolver: Method): Method {
  // GraphQL takes a returned error for a thrown one, and filters answer that way.
  const hide = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.some(mayFail) ? value.map(settle) : value;
    if (!(value instanceof Error && value instanceof ExecutionError)) return value;
    if (!logged.has(value)) logFailure(`${name} failed.`, value);
    logged.add(value);
    return new Error('Internal server error', { cause: value });
  };
  const fail = (error: unknown): never => {
    throw hide(error);
  };
  const settle = (result: unknown): unknown => (isThenable(result) ? result.then(hide, fail) : hide(result));
  return (...args) => {
    try {
      return settle(resolver(...args));
    } catch (error) {
      return fail(error);
    }
  };
}

/** Each item of a list may be a promise, or an error, of its own. */
function mayFail(item: unknown): boolean {
  return isThenable(item) || item instanceof Error || Array.isArray(item);
}
