import type { Method } from '../../../../common/src/index.js';

const RUN_IN_EXECUTION = 'nest-execution:run';

/** The keys of the methods that have `@RunInExecution()`, inherited ones included. */
export function markedMethods(prototype: object | undefined): (string | symbol)[] {
  return (prototype && Reflect.getMetadata(RUN_IN_EXECUTION, prototype)) ?? [];
}

export function markMethod(prototype: object, key: string | symbol): void {
  Reflect.defineMetadata(RUN_IN_EXECUTION, [...markedMethods(prototype), key], prototype);
}

/** Whether calling this method starts an execution. An override of a marked method does not. */
export function startsOwnExecution(instance: object, key: string): boolean {
  let owner: object | null = Object.getPrototypeOf(instance);
  while (owner !== null && !Object.hasOwn(owner, key)) owner = Object.getPrototypeOf(owner);
  return owner !== null && Boolean(Reflect.getOwnMetadata(RUN_IN_EXECUTION, owner)?.includes(key));
}

let handler: { readonly instance: object; readonly key: string } | undefined;

/** Calls a marked method as the handler of an execution that is running already, so that it starts no second one. */
function callAsHandler<T>(instance: object, key: string, call: () => T): T {
  handler = { instance, key };
  try {
    return call();
  } finally {
    handler = undefined;
  }
}

/** Whether this is the call that `callAsHandler` is making. Any call that the method makes in turn is not. */
export function isHandlerCall(instance: object, key: string | symbol): boolean {
  if (handler?.instance !== instance || handler.key !== key) return false;
  handler = undefined;
  return true;
}

/** What a pipeline calls for the handler `key`, so that a mark on that method starts no second execution. */
export function asHandler(instance: object, key: string, callback: Method): Method {
  if (!startsOwnExecution(instance, key)) return callback;
  const call = (...args: unknown[]): unknown => callAsHandler(instance, key, () => callback(...args));
  return Object.setPrototypeOf(call, callback);
}
