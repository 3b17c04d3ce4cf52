import 'reflect-metadata';
import { Module } from '@nestjs/common';

const REGISTRY = Symbol.for('nest-execution.shared');

// Keyed by a value from Nest, so that a test runner that reloads Nest starts with fresh state too.
const registry = ((globalThis as { [REGISTRY]?: WeakMap<object, Map<string, unknown>> })[REGISTRY] ??= new WeakMap());
if (!registry.has(Module)) registry.set(Module, new Map());
const values = registry.get(Module) as Map<string, unknown>;

/** The one value that every loaded copy of this package (ESM and CommonJS) has under `key`. */
export function shared<T>(key: string, create: () => T): T {
  if (!values.has(key)) values.set(key, create());
  return values.get(key) as T;
}

/** Makes a class the same object in every loaded copy of this package, so it works as an injection token across them. */
export function Shared(key: string): <T>(type: T) => T {
  return (type) => shared(key, () => type);
}
