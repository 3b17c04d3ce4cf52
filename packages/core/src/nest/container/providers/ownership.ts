import { shared, undecorated } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';

const BOUND = Symbol.for('nest-execution.bound');

/** An application, as the instances that it holds see it. */
export interface Singletons {
  get<T>(token: unknown): T | undefined;
}

/** The provider that an instance came from. */
export interface InstanceOwner {
  readonly application: Singletons;
  readonly node: ProviderNode;
}

const owners = shared('owners', () => new WeakMap<object, InstanceOwner>());
const requests = shared('requests', () => new WeakMap<object, object>());

/** Marks a class whose instances must be able to find their application, as a method decorator's wrapper does. */
export function bindToApplication(prototype: object): void {
  Object.defineProperty(prototype, BOUND, { value: true });
}

export function isBound(prototype: unknown): boolean {
  return (prototype as { [BOUND]?: unknown } | null | undefined)?.[BOUND] === true;
}

/** Records the owner of an instance of a marked class. Within one application the first owner stays. */
export function claim(instance: unknown, owner: InstanceOwner, builtFor?: { readonly request: object }): void {
  if (typeof instance !== 'object' || instance === null || !isBound(Object.getPrototypeOf(instance))) return;
  const key = undecorated(instance);
  const earlier = owners.get(key);
  if (earlier?.application !== owner.application) owners.set(key, owner);
  if (earlier === undefined && builtFor !== undefined) requests.set(key, builtFor.request);
  // A factory may hand one object to many requests, and then it belongs to none.
  else if (requests.get(key) !== builtFor?.request) requests.delete(key);
}

export function ownerOf(instance: unknown): InstanceOwner | undefined {
  return owners.get(undecorated(instance) as object);
}

/** The `ExecutionInfo.request` that an instance of a marked class was built for, if it was built for just one. */
export function requestOf(instance: unknown): object | undefined {
  return requests.get(undecorated(instance) as object);
}
