import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { type ExecutionKind, type Method, shared } from '../../../../common/src/index.js';
import type { Application } from '../container/application.js';
import { override, patch } from '../patch/seam.js';

const METHOD = Symbol.for('nest-execution.observed-method');

type Callback = Method & { [METHOD]?: Method };

/** One of Nest's classes that build a pipeline around `callback`. */
interface Creator {
  create(instance: never, callback: Method, ...rest: never[]): unknown;
}

/**
 * What to give Nest in the place of `callback`, the method `key` of `instance`, so that the application's observers see
 * its calls. Without observers that is `callback` itself.
 */
export function observedCallback(
  { handlers }: Application,
  kinds: readonly ExecutionKind[],
  instance: object,
  key: string,
  callback: Callback,
): Method {
  if (!handlers.isObserved || typeof callback !== 'function' || METHOD in callback) return callback;
  shared('observed-handlers', showMethodsToEnhancers);
  function observed(this: unknown, ...args: unknown[]): unknown {
    // Some transports build a pipeline before its handler is listed.
    const handler = handlers.find(instance, key, kinds);
    const call = (): unknown => callback.apply(this, args);
    return handler === undefined ? call() : handlers.call(handler, call);
  }
  // Nest reads the handler's metadata from the callback, and `Reflect.getMetadata` follows prototypes.
  Object.setPrototypeOf(observed, callback);
  return Object.defineProperties(observed, {
    name: { value: callback.name },
    length: { value: callback.length },
    [METHOD]: { value: callback },
  });
}

const observedCreators = new WeakSet<Creator>();

/** Has the observers see the handler of each pipeline that `creator` builds. `keyAt` is where it takes the method's name. */
export function observePipelines(
  application: Application,
  kinds: readonly ExecutionKind[],
  creator: Creator,
  keyAt: number,
): void {
  if (!application.handlers.isObserved || observedCreators.has(creator)) return;
  observedCreators.add(creator);
  override(
    creator as { create: Method },
    'create',
    (create) =>
      function (...args) {
        return create.apply(this, args.with(1, observedCallback(application, kinds, args[0], args[keyAt], args[1])));
      },
  );
}

/** An enhancer may compare `getHandler()` with the method, or use it as a key. */
function showMethodsToEnhancers(): true {
  patch<() => Callback | null>(
    ExecutionContextHost,
    'getHandler',
    (original) =>
      function (this: unknown) {
        const handler = original.call(this);
        return handler?.[METHOD] ?? handler;
      },
  );
  return true;
}
