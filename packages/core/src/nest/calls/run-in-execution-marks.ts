import { tokenName } from '../../../../common/src/index.js';
import { currentFrame } from '../../run/live/ambient.js';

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

/** The kinds of handler whose class is a provider, and whose pipeline calls the marked method itself. */
const MAY_BE_MARKED: readonly string[] = ['external', 'graphql', 'field'];

/** Whether this is a pipeline's call of its handler, which has an execution already. A call that it makes in turn is not. */
export function isHandlerCall(instance: object, key: string | symbol): boolean {
  const execution = currentFrame()?.execution;
  if (!execution?.isCallingHandler || !MAY_BE_MARKED.includes(execution.kind)) return false;
  const { type, name } = execution;
  if (type === undefined || !(instance instanceof type) || name !== `${type.name}.${tokenName(key)}`) return false;
  execution.isCallingHandler = false;
  return true;
}
