import type { InjectionToken } from '@nestjs/common';
import { type OverrideBy, TestingModuleBuilder } from '@nestjs/testing';
import {
  type ExecutionDependency,
  type Injected,
  type InjectedAll,
  installedVersion,
  InvalidUsageError,
  type Method,
  type Next,
  shared,
  tokenName,
  UnsupportedVersionError,
} from '../../common/src/index.js';

interface OverrideByExecution<T> extends OverrideBy {
  /** Replaces the provider with an execution provider. */
  useExecution(execution: (next: Next<T>) => unknown): TestingModuleBuilder;
  /** Replaces the provider with an execution provider. `inject` lists the arguments that follow `next`. */
  useExecution<const Dependencies extends readonly ExecutionDependency[]>(
    execution: (next: Next<T>, ...dependencies: InjectedAll<Dependencies>) => unknown,
    options: { inject: Dependencies },
  ): TestingModuleBuilder;
}

declare module '@nestjs/testing' {
  interface TestingModuleBuilder {
    overrideProvider<Token extends InjectionToken>(token: Token): OverrideByExecution<Injected<Token>>;
  }
}

type AddOverride = (override: object) => TestingModuleBuilder;

function unknownShape(method: string): Error {
  const dependency = '@nestjs/testing';
  const seam = `TestingModuleBuilder.${method}`;
  return new UnsupportedVersionError(dependency, installedVersion(dependency), '^11.1.4 || ^12.0.1', seam);
}

function methodOf(name: string): Method {
  const method: unknown = Reflect.get(TestingModuleBuilder.prototype, name);
  if (typeof method !== 'function') throw unknownShape(name);
  return method as Method;
}

function injectOf(token: unknown, options: unknown): unknown {
  if (options === undefined) return undefined;
  if (Object.keys(Object(options)).join() === 'inject') return (options as { inject: unknown }).inject;
  throw new InvalidUsageError(
    `overrideProvider(${tokenName(token)}).useExecution() takes a function and, optionally, { inject }.\n` +
      'Write useExecution((next, dependency) => next(instance), { inject: [Dependency] }).',
  );
}

// Core checks and applies an override of this form; only the way to state one is missing.
shared('testing.installed', () => {
  const createOverrideByBuilder = methodOf('createOverrideByBuilder');
  const overrideProvider = methodOf('overrideProvider');
  const adders = new WeakMap<object, unknown>();

  Object.assign(TestingModuleBuilder.prototype, {
    createOverrideByBuilder(...args: unknown[]): unknown {
      const choices = createOverrideByBuilder.apply(this, args) as object;
      adders.set(choices, args[0]);
      return choices;
    },
    overrideProvider(...args: unknown[]): unknown {
      const choices = overrideProvider.apply(this, args) as object;
      const add = adders.get(choices) as AddOverride | undefined;
      return Object.assign(choices, {
        useExecution(useExecution: unknown, options?: unknown): TestingModuleBuilder {
          if (typeof add !== 'function') throw unknownShape('createOverrideByBuilder');
          return add({ useExecution, inject: injectOf(args[0], options) });
        },
      });
    },
  });
  return true;
});
