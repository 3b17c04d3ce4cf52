import type { ArgumentsHost } from '@nestjs/common';
import { from, mergeMap, throwError } from 'rxjs';
import { logFailure } from '../../../run/log.js';
import { ContextScope } from '../../container/request-scope.js';
import type { FilterTransport } from '../filter-transport.js';
import { asObservable } from './as-observable.js';
import { keyOfMessage, Message } from './message.js';

export const failedMessages: FilterTransport['requests'] = (application) => ({
  scopeOf: (args) => Message.of(args)?.scope ?? ContextScope.fresh(application, args[0]),
  keyOf: keyOfMessage,
});

export const rpcFilters: FilterTransport = {
  requests: failedMessages,
  answer(outcome, host, _application, exception) {
    const reply = outcome.then(
      // Nest would take a promise of nothing for a successful reply.
      (answer) => (answer?.value === undefined ? handleByDefault(exception, host) : answer.value),
      (error: unknown) => handleByDefault(error, host),
    );
    return from(reply).pipe(mergeMap(asObservable));
  },
};

export const wsFilters: FilterTransport = {
  requests: failedMessages,
  // Older releases do not wait for a filter, so this promise must never reject.
  answer: (outcome, host, _application, exception) =>
    outcome
      .then((answer) => (answer === undefined ? handleByDefault(exception, host) : answer.value))
      .catch((error: unknown) => handleByDefault(error, host))
      .catch((error: unknown) => logFailure("A gateway's error could not be sent.", error)),
};

function handleByDefault(error: unknown, host: ArgumentsHost): unknown {
  const message = Message.of(host.getArgs());
  if (message !== undefined) return message.handleByDefault(error, host);
  logFailure('An exception filter left an error unhandled.', error);
  return throwError(() => ({ status: 'error', message: 'Internal server error' }));
}
