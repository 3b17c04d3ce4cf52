import { ExecutionError } from './execution.error.js';
import { Refusal } from './refusal.js';

/** A provider neither called `next` nor returned a value. */
export class NextNotCalledError extends ExecutionError {
  static override readonly code = 'NEXT_NOT_CALLED';

  constructor(provider: string, handler: string) {
    super(
      `${provider} finished without calling next() or returning a value, so ${handler} did not run.\n` +
        'Return next(instance), or the promise of the code that calls it. To skip the handler, return a value.',
    );
  }
}

/** A provider called `next` while its last call was still running. */
export class NextOverlapError extends ExecutionError {
  static override readonly code = 'NEXT_OVERLAP';

  constructor(provider: string, handler: string) {
    super(
      `${provider} called next() while its last call was still running ${handler}.\n` +
        'Await each call of next() before making another.',
    );
  }
}

/** A provider called `next` after it had finished. */
export class NextTooLateError extends ExecutionError {
  static override readonly code = 'NEXT_TOO_LATE';

  constructor(provider: string, handler: string) {
    super(
      `${provider} called next() after it had finished, so ${handler} did not run.\n` +
        'Return a promise that settles only after next() has.',
    );
  }
}

/** What `next` rejects with when nobody waits for the handler any more. */
export class ExecutionAbandonedError extends ExecutionError {
  static override readonly code = 'EXECUTION_ABANDONED';

  constructor(handler: string, reason: string) {
    super(`${handler} was abandoned: ${reason}.`);
  }
}

/** A per-execution provider was asked for where no execution can give it. */
export class OutsideExecutionError extends ExecutionError {
  static override readonly code = 'OUTSIDE_EXECUTION';

  constructor(token: string, where = 'here') {
    super(
      `${token} exists only inside an execution, and none is running ${where}.\n` +
        'In a request, inject the class that uses it into the controller or guard that calls that class. ' +
        'Elsewhere, use ExecutionRunner.run() or @RunInExecution().',
    );
  }
}

/** An execution is running, but the provider that was asked for is not open in it. */
export class ProviderNotOpenError extends ExecutionError {
  static override readonly code = 'PROVIDER_NOT_OPEN';

  constructor(token: string, handler: string, opensLater: boolean) {
    super(
      opensLater
        ? `${token} was used before it opened in ${handler}.\n` +
            'Inject it into the guard, interceptor, pipe or provider that uses it, so that it opens first.'
        : `${token} is not open in ${handler}, which does not reach it through injection.\n` +
            `Add @UseExecution(${token}) to the handler, or start an execution for it with ExecutionRunner.run().`,
    );
  }
}

/** A live handle was used after its provider had closed. */
export class ExecutionEndedError extends Refusal {
  static override readonly code = 'EXECUTION_ENDED';

  constructor(token: string, handler: string) {
    super(
      `${token} was used after its execution of ${handler} had ended.\n` +
        'Await the work inside the handler, or give background work its own execution with ExecutionRunner.run().',
    );
  }
}

/** The value behind a live handle is not an object. */
export class LiveValueError extends ExecutionError {
  static override readonly code = 'LIVE_VALUE';

  constructor(token: string, value: unknown) {
    super(
      `@InjectLive(${token}) can forward only to an object, but the value is ` +
        `${value === null || value === undefined ? value : `a ${typeof value}`}.\n` +
        'Pass an object to next(), as in next({ value }), or inject the token with @Inject().',
    );
  }
}
