import { type ForwardReference, Inject, type InjectionToken } from '@nestjs/common';
import type { Injected } from './execution-provider.js';
import { tokenName } from './token-name.js';
import type { TypedToken } from './tokens.js';

const INDIRECT = Symbol.for('nest-execution.indirect');

/** A dependency that makes handlers open its target without making its consumer per-execution. */
export interface Indirection {
  readonly mode: 'live' | 'opens';
  readonly token: InjectionToken | ForwardReference | undefined;
}

/** Both a decorator and an entry for `inject`. */
export type LiveToken<T = unknown> = ParameterDecorator & PropertyDecorator & { readonly __injects?: T };

function indirectToken(label: string, indirection: Indirection): LiveToken<never> {
  const token = (target: object, key: string | symbol | undefined, index?: number): void => {
    Inject(token)(target, key, index as number);
  };
  const name = `${label}(${tokenName(indirection.token)})`;
  return Object.defineProperties(token, { name: { value: name }, [INDIRECT]: { value: indirection } });
}

/**
 * Injects a handle that forwards to the current execution's instance of `token`, so the consumer can stay a singleton.
 * Use it on a constructor parameter, on a property, or as an entry of a factory's `inject`.
 */
export function InjectLive<Token extends InjectionToken | ForwardReference | TypedToken<unknown>>(
  token: Token,
): LiveToken<Injected<Token>> {
  return indirectToken('InjectLive', { mode: 'live', token });
}

/** Injects nothing, but makes every handler that reaches the consumer open `token`. */
export function opens(token: InjectionToken): LiveToken<undefined> {
  return indirectToken('opens', { mode: 'opens', token });
}

/** What a token made by `InjectLive` or `opens` stands for. */
export function indirectionOf(token: unknown): Indirection | undefined {
  return typeof token === 'function' ? (token as { [INDIRECT]?: Indirection })[INDIRECT] : undefined;
}
