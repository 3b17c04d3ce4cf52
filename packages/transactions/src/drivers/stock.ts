import { shared } from '../../../common/src/index.js';
import { currentContexts, isolate, type TransactionContext } from '../propagation/context.js';
import type { View } from './view.js';

/** As empty as the contexts of any code outside transactions, and known by its identity. */
const ASKING = shared('transactions.asking', (): readonly TransactionContext[] => []);

/** Has a pool lend stand-ins to `work` where it would lend real clients, which cannot answer `WHICH_POOL`. */
export function withStandIns<T>(work: () => T): T {
  return isolate(work, ASKING);
}

/** Whether a call belongs to the real pool, since it is an existing application's and the engine has nothing to add. */
export function isStock(view: View): boolean {
  const { engine } = view;
  if (!engine.policy.readsAsAutocommit || engine.hasSetUp || engine.isWrapped) return false;
  const { outside, needsTenancy } = engine.options;
  if (outside !== 'allow' || needsTenancy || currentContexts() === ASKING) return false;
  const { scope, suspended, readOnly, tenancy, pin } = view.context;
  return !scope && suspended.length === 0 && readOnly === undefined && !tenancy && !pin;
}
