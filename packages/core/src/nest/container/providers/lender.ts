import { type FactoryProvider, type InjectionToken, Scope } from '@nestjs/common';
import { type HandlerInfo, type Method, OutsideExecutionError, tokenName } from '../../../../../common/src/index.js';
import type { BuiltIn } from '../../../graph/provider-node.js';

const LENDER = Symbol.for('nest-execution.lender');

/** What a request-scoped factory stands for when a plan runs in its place. */
export type Lender =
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
export function asFactory(token: InjectionToken, inject: readonly unknown[], lender: Lender): FactoryProvider {
  const refuse = (): never => {
    throw new OutsideExecutionError(tokenName(token));
  };
  const useFactory = Object.assign(refuse, { [LENDER]: lender });
  return { provide: token, scope: Scope.REQUEST, inject: [...inject] as InjectionToken[], useFactory };
}

export function lenderOf(metatype: unknown): Lender | undefined {
  return (metatype as { [LENDER]?: Lender } | null | undefined)?.[LENDER];
}
