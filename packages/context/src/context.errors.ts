import { inspect } from 'node:util';
import { ExecutionError } from '../../common/src/index.js';

/** Something that needs a request context ran outside any. */
export class NoRequestContextError extends ExecutionError {
  static override readonly code = 'NO_REQUEST_CONTEXT';

  constructor(action: string) {
    super(
      `Cannot ${action}: no request context is active.\n` +
        'Import RequestContextModule.forRoot() in the root module. Outside a handler, open a context with ' +
        'RequestContext.run(), ExecutionRunner or @RunInExecution().',
    );
  }
}

/** A frozen value of the context was set again. */
export class FrozenContextValueError extends ExecutionError {
  static override readonly code = 'FROZEN_CONTEXT_VALUE';

  constructor(key: string) {
    super(
      `Cannot set ${key} in the request context: its value is frozen.\n` +
        'Set it only once, or start a context without it with RequestContext.run().',
    );
  }
}

/** A key of the context is not a string, a symbol or a class. */
export class ContextKeyError extends ExecutionError {
  static override readonly code = 'INVALID_CONTEXT_KEY';

  constructor(key: unknown) {
    super(
      `Cannot use ${inspect(key, { depth: 0 })} as a key of the request context.\n` +
        'Use a string, a symbol or a class. A class is undefined while a circular import is still loading it.',
    );
  }
}

/** `RequestContextModule` is configured wrongly. */
export class ContextOptionsError extends ExecutionError {
  static override readonly code = 'INVALID_CONTEXT_OPTIONS';

  constructor(problem: string, fix: string, options?: { cause?: unknown }) {
    super(`RequestContextModule is configured wrongly: ${problem}.\n${fix}`, options);
  }
}

/** A step of the context did not call `next` exactly once. */
export class ContextStepError extends ExecutionError {
  static override readonly code = 'CONTEXT_STEP_MISUSE';

  constructor(step: string, mistake: string) {
    super(
      `The request context step "${step}" ${mistake}.\n` +
        'Call next() once before wrap() ends, or throw to refuse the request.',
    );
  }
}
