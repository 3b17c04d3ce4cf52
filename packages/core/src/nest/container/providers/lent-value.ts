import { type FactoryProvider, type InjectionToken, Scope } from '@nestjs/common';
import { type HandlerInfo, type Method, OutsideExecutionError, tokenName } from '../../../../../common/src/index.js';
import type { BuiltIn } from '../../../graph/provider-node.js';

const LENT_VALUE = Symbol.for('nest-execution.lent-value');

/** What a request-scoped factory stands for when a plan runs in its place. */
export type LentValue =
  | {
      kind: 'execution';
      target: Method;
      isIdleFor?: (handler: HandlerInfo) => boolean;
      skips?: (handler: HandlerInfo, ...singletons: unknown[]) => boolean;
      closesWithHandler: boolean;
    }
  | { kind: BuiltIn; target?: undefined };

/**
 * Nest sees a request-scoped factory, and so applies its own rules of visibility and scope. The factory runs only if
 * something bypasses the plans, and then it refuses.
 */
export function asFactory(token: InjectionToken, inject: readonly unknown[], lent: LentValue): FactoryProvider {
  const refuse = (): never => {
    throw new OutsideExecutionError(tokenName(token));
  };
  const useFactory = Object.assign(refuse, { [LENT_VALUE]: lent });
  return { provide: token, scope: Scope.REQUEST, inject: [...inject] as InjectionToken[], useFactory };
}

export function lentValueOf(metatype: unknown): LentValue | undefined {
  return (metatype as { [LENT_VALUE]?: LentValue } | null | undefined)?.[LENT_VALUE];
}
