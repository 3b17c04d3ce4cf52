import { inspect } from 'node:util';
import {
  ExecutionEndedError,
  LiveValueError,
  type Method,
  OutsideExecutionError,
  ProviderNotOpenError,
} from '../../../../common/src/index.js';
import { isLifecycleHook } from '../../graph/checks.js';
import type { ProviderNode } from '../../graph/provider-node.js';
import type { Attempt } from '../execution.js';
import { currentFrame } from './ambient.js';
import { Absence } from '../frame.js';

/** What promises, serializers and test matchers read from any object that they meet. */
const PROBES = new Set(['asymmetricMatch', '$$typeof', 'nodeType', 'tagName', 'toJSON', '_isMockFunction']);

function isProbe(key: string | symbol): boolean {
  if (typeof key === 'symbol') return key !== Symbol.iterator && key !== Symbol.asyncIterator;
  return PROBES.has(key) || key in Object.prototype || key.startsWith('@@') || isLifecycleHook(key);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** The current execution's instance, or undefined where there is none to forward to. */
function instanceIn(frame: Attempt | undefined, node: ProviderNode): object | undefined {
  const value = frame?.find(node);
  return isObject(value) && !(value instanceof Absence) ? value : undefined;
}

function unavailable(frame: Attempt | undefined, node: ProviderNode): never {
  if (frame === undefined) throw new OutsideExecutionError(node.name);
  const value = frame.find(node);
  const { name, root } = frame.execution;
  if (value === Absence.ended || root.ended) throw new ExecutionEndedError(node.name, name);
  if (value instanceof Absence) throw new ProviderNotOpenError(node.name, name, value === Absence.early);
  throw new LiveValueError(node.name, value);
}

/** An object that forwards to whichever instance of `node` the calling code's execution has. */
export function createLiveHandle(node: ProviderNode, frameNow = currentFrame): object {
  const peek = (): object | undefined => instanceIn(frameNow(), node);
  const label = `[live handle of ${node.name}]`;
  const current = (): object => peek() ?? unavailable(frameNow(), node);
  const methods = new WeakMap<Method, Method>();

  // Private fields and built-in collections need the real object as `this`.
  const asMethod = (method: Method): Method => {
    let forwarding = methods.get(method);
    if (forwarding === undefined) {
      const isClass = Object.getOwnPropertyDescriptor(method, 'prototype')?.writable === false;
      const apply = (_: Method, self: unknown, args: unknown[]): unknown =>
        Reflect.apply(method, self === handle ? current() : self, args);
      methods.set(method, (forwarding = isClass ? method : new Proxy(method, { apply })));
    }
    return forwarding;
  };

  // Node's inspector looks past the traps, at this object.
  const idle: object = Object.create({
    [inspect.custom]: () => peek() ?? label,
    toString: () => label,
    toJSON: () => label,
  });

  const handle: object = new Proxy(idle, {
    get(_, key) {
      // Awaiting a handle, or returning it from a factory, must give the handle back.
      if (key === 'then') return undefined;
      const instance = peek();
      if (instance === undefined) return isProbe(key) ? Reflect.get(idle, key) : unavailable(frameNow(), node);
      const value: unknown = Reflect.get(instance, key);
      return typeof value === 'function' ? asMethod(value as Method) : value;
    },
    set: (_, key, value) => Reflect.set(current(), key, value),
    deleteProperty: (_, key) => Reflect.deleteProperty(current(), key),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(current(), key, descriptor),
    has: (_, key) => key in (peek() ?? {}),
    ownKeys: () => Reflect.ownKeys(peek() ?? {}),
    getPrototypeOf: () => Reflect.getPrototypeOf(peek() ?? {}),
    getOwnPropertyDescriptor(_, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(peek() ?? {}, key);
      // A proxy may not call a property fixed unless its own target has it.
      return descriptor && { ...descriptor, configurable: true };
    },
    preventExtensions: () => false,
  });
  return handle;
}
