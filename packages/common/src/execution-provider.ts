/* eslint-disable @typescript-eslint/no-explicit-any -- a string token says nothing about its value, so its consumer must be free to declare the type */
import type { FactoryProvider, ForwardReference, InjectionToken, OptionalFactoryDependency } from '@nestjs/common';

/** Runs the handler with `instance` injected. It resolves with the handler's result, or rejects with its error. */
export type Next<T = any> = (instance: T) => Promise<unknown>;

/** An entry of `inject`. */
export type ExecutionDependency = InjectionToken | OptionalFactoryDependency | ForwardReference;

/** A provider that wraps the handler. The value that it passes to `next` is injected while the handler runs. */
export interface ExecutionProvider<T = any> {
  provide: InjectionToken;
  inject?: readonly ExecutionDependency[];
  useExecution: (next: Next<T>, ...dependencies: any[]) => unknown;
}

/** The value that a token injects, where the token shows it. */
export type Injected<Token> = Token extends { token: infer Inner; optional: infer Optional }
  ? Injected<Inner> | (Optional extends false ? never : undefined)
  : Token extends abstract new (...args: any[]) => infer Instance
    ? Instance
    : '__injects' extends keyof Token
      ? Token extends { readonly __injects?: infer Value }
        ? Value
        : never
      : any;

/** The values that a tuple of tokens injects. */
export type InjectedAll<Tokens extends readonly unknown[]> = { -readonly [K in keyof Tokens]: Injected<Tokens[K]> };

/**
 * Returns `provider` as it is, with each dependency's type inferred from `inject`. The result is accepted wherever
 * Nest's types ask for a provider.
 */
export function executionProvider<
  Token extends InjectionToken,
  const Dependencies extends readonly ExecutionDependency[] = [],
>(provider: {
  provide: Token;
  inject?: Dependencies;
  useExecution: (next: Next<Injected<Token>>, ...dependencies: InjectedAll<Dependencies>) => unknown;
}): ExecutionProvider<Injected<Token>> & FactoryProvider {
  return provider as unknown as ExecutionProvider & FactoryProvider;
}
