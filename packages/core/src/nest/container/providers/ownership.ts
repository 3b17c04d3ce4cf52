import { shared, undecorated } from '../../../../../common/src/index.js';
import type { ProviderNode } from '../../../graph/provider-node.js';

const BOUND = Symbol.for('nest-execution.bound');

/** An application, as the instances that it holds see it. */
export interface Singletons {
  get<T>(token: unknown): T | undefined;
}

/** The provider that an instance came from. */
export interface Owner {
  readonly application: Singletons;
  readonly node: ProviderNode;
}

const owners = shared('owners', () => new WeakMap<object, Owner>());

/** Marks a class whose instances must be able to find their application, as a method decorator's wrapper does. */
export function bindToApplication(prototype: object): void {
  Object.defineProperty(prototype, BOUND, { value: true });
}

export function isBound(prototype: unknown): boolean {
  return (prototype as { [BOUND]?: unknown } | null | undefined)?.[BOUND] === true;
}

/** Records the owner of an instance of a marked class. Within one application the first owner stays. */
export function claim(instance: unknown, owner: Owner): void {
  if (typeof instance !== 'object' || instance === null || !isBound(Object.getPrototypeOf(instance))) return;
  if (ownerOf(instance)?.application !== owner.application) owners.set(undecorated(instance), owner);
}

export function ownerOf(instance: unknown): Owner | undefined {
  return owners.get(undecorated(instance) as object);
}
