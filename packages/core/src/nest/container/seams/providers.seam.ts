import { type FactoryProvider, Scope } from '@nestjs/common';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { Module } from '@nestjs/core/injector/module.js';
import {
  CLOSES_WITH_HANDLER,
  type ExecutionProvider,
  InvalidProviderError,
  IS_IDLE_FOR,
  SKIPS_HANDLER,
  tokenName,
} from '../../../../../common/src/index.js';
import type { NestModule, Wrapper } from '../../patch/internals.js';
import { patch } from '../../patch/seam.js';
import { asFactory, lentValueOf } from '../providers/lent-value.js';

type Register = (this: NestModule, provider: unknown, ...rest: unknown[]) => unknown;
type Merge = (this: Wrapper, provider: unknown) => void;

/** Lets modules, and a test's overrides, take the `useExecution` form. */
export function patchProviders(): void {
  const register = (original: Register): Register =>
    function (provider, ...rest) {
      return original.call(this, usesExecution(provider) ? convert(provider, this.name) : provider, ...rest);
    };
  patch(Module, 'addProvider', register);
  patch(Module, 'addCustomProvider', register);

  patch<Merge>(
    InstanceWrapper,
    'mergeWith',
    (original) =>
      function (provider) {
        if (usesExecution(provider)) {
          original.call(this, convert(provider, this.host?.name ?? 'a testing module'));
          this.scope = Scope.REQUEST;
          this.durable = false;
          return;
        }
        // Nest 11 keeps the replaced provider's scope, which here was never the user's choice.
        if (lentValueOf(this.metatype) !== undefined) this.scope = Scope.DEFAULT;
        original.call(this, provider);
      },
  );
}

export function usesExecution(provider: unknown): provider is ExecutionProvider {
  return typeof provider === 'object' && provider !== null && 'useExecution' in provider;
}

function convert(provider: ExecutionProvider, module: string): FactoryProvider {
  const problem = problemOf(provider);
  if (problem !== undefined) throw new InvalidProviderError(tokenName(provider.provide), module, problem);
  const target = provider.useExecution.bind(provider);
  return asFactory(provider.provide, provider.inject ?? [], {
    kind: 'execution',
    target,
    isIdleFor: Reflect.get(provider, IS_IDLE_FOR),
    skips: Reflect.get(provider, SKIPS_HANDLER),
    closesWithHandler: Reflect.get(provider, CLOSES_WITH_HANDLER) === true,
  });
}

function problemOf(provider: ExecutionProvider): string | undefined {
  const { provide, inject = [], useExecution } = provider;
  if (provide === undefined || provide === null) {
    return '`provide` is missing. Give it a token; if it has one, look for a circular import.';
  }
  if (typeof useExecution !== 'function' || /^class\b/.test(Function.prototype.toString.call(useExecution))) {
    return '`useExecution` must be a function of the form (next, ...dependencies) => next(instance).';
  }
  const rival = ['useClass', 'useValue', 'useFactory', 'useExisting'].find((key) => key in provider);
  if (rival !== undefined) return `it has both \`useExecution\` and \`${rival}\`. Keep one of them.`;
  const scoping = ['scope', 'durable'].find((key) => Reflect.get(provider, key) !== undefined);
  if (scoping !== undefined) return `it runs once per execution, so \`${scoping}\` does not apply. Remove it.`;
  if (!Array.isArray(inject)) return '`inject` must be an array of tokens.';
  const hole = inject.findIndex((token) => token === undefined || token === null);
  if (hole >= 0) return `\`inject[${hole}]\` is ${inject[hole]}. Look for a circular import, or use forwardRef().`;
  return undefined;
}
