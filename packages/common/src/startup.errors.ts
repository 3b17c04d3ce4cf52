import { ExecutionError } from './execution.error.js';

/** A `useExecution` provider is malformed. */
export class InvalidProviderError extends ExecutionError {
  static override readonly code = 'INVALID_PROVIDER';

  constructor(provider: string, module: string, problem: string) {
    super(`The execution provider ${provider} in ${module} is malformed: ${problem}`);
  }
}

/** An option or a decorator is used wrongly. */
export class InvalidUsageError extends ExecutionError {
  static override readonly code = 'INVALID_USAGE';
}

/** Something in an execution needs a token that its module cannot see. */
export class MissingDependencyError extends ExecutionError {
  static override readonly code = 'MISSING_DEPENDENCY';

  constructor(token: string | undefined, module: string, path: string) {
    super(
      token === undefined
        ? `A dependency is undefined in ${module}.\n  ${path} -> ?\n` +
            'That usually comes from a circular import: use forwardRef(), or move the token to a file of its own.'
        : `Cannot find ${token} from ${module}.\n  ${path} -> ${token} (missing)\n` +
            `Add it to the providers of ${module}, or import a module that exports it.`,
    );
  }
}

/** Providers depend on each other in a way that no order satisfies. */
export class DependencyCycleError extends ExecutionError {
  static override readonly code = 'DEPENDENCY_CYCLE';

  constructor(path: string, breakableAt: string | undefined) {
    const fix = breakableAt === undefined ? '' : `, or inject ${breakableAt} with forwardRef()`;
    super(`Cannot order these providers: they form a cycle.\n  ${path}\nRemove one of these dependencies${fix}.`);
  }
}

/** A durable provider or a middleware injects an execution provider, and would keep its value for later requests. */
export class CapturedValueError extends ExecutionError {
  static override readonly code = 'CAPTURED_VALUE';

  constructor(captor: string, reason: string, path: string, fix: string) {
    super(`${captor} ${reason}, so it cannot hold a value that lasts one execution.\n  ${path}\n${fix}`);
  }
}

/** An installed dependency has a shape that this release does not know. */
export class UnsupportedVersionError extends ExecutionError {
  static override readonly code = 'UNSUPPORTED_VERSION';

  constructor(dependency: string, found: string, supported: string, seam: string) {
    super(
      `nest-execution cannot work with ${dependency} ${found}: ${seam} is not as expected.\n` +
        `Install a version of ${dependency} in the range ${supported}, or upgrade nest-execution.`,
    );
  }
}
