import { ExecutionRunner, InvalidUsageError, tokenName, wrapMethod } from '../../../common/src/index.js';
import { checkApplication, type ProviderView } from '../nest/container/application-checks.js';
import { bindToApplication, ownerOf } from '../nest/container/providers/ownership.js';
import { isHandlerCall, markedMethods, markMethod } from '../nest/calls/run-in-execution-marks.js';
import type { StandaloneRunner } from '../nest/calls/standalone-runner.js';

/**
 * Runs each call of a singleton's method in a new execution, which opens the providers that the class reaches through
 * live handles. The method then returns a promise.
 */
export function RunInExecution(): MethodDecorator {
  checkApplication('RunInExecution', (providers) => providers.forEach(checkProvider));
  return (prototype, key, descriptor: PropertyDescriptor) => {
    if (typeof descriptor?.value !== 'function' || typeof prototype === 'function') {
      throw new InvalidUsageError(`@RunInExecution() goes on an instance method, which ${tokenName(key)} is not.`);
    }
    bindToApplication(prototype);
    markMethod(prototype, key);
    wrapMethod(
      descriptor,
      (original) =>
        async function (this: object, ...args) {
          if (isHandlerCall(this, key)) return original.apply(this, args);
          const owner = ownerOf(this);
          if (owner === undefined) throw notAProvider(`${prototype.constructor.name}.${tokenName(key)}`);
          return runnerOf(owner).runMethod(owner.node, this, key, () => original.apply(this, args));
        },
    );
  };
}

function runnerOf({ application }: NonNullable<ReturnType<typeof ownerOf>>): StandaloneRunner {
  return application.get(ExecutionRunner) as StandaloneRunner;
}

function notAProvider(method: string): InvalidUsageError {
  return new InvalidUsageError(
    `${method} has @RunInExecution(), but was called on an object that no application has finished building.\n` +
      'Register its class as a provider, and call the method on the injected instance, outside its constructor.',
  );
}

function checkProvider({ name, type, isStatic, instance }: ProviderView): void {
  const methods = markedMethods(type?.prototype);
  if (methods.length === 0) return;
  if (!isStatic) {
    throw new InvalidUsageError(
      `${name}.${tokenName(methods[0])} has @RunInExecution(), but ${name} is not a singleton, so nothing could call it ` +
        'outside an execution.\nInject its request-scoped and per-execution dependencies with @InjectLive().',
    );
  }
  // Planning now brings a missing provider to light at start-up.
  const owner = ownerOf(instance);
  if (owner !== undefined) for (const key of methods) runnerOf(owner).planMethod(owner.node, instance as object, key);
}
