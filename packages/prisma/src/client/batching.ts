import type { View } from '../../../transactions/src/drivers/index.js';
import type { TransactionContext } from '../../../transactions/src/extension.js';
import type { Loader } from '../internals.js';
import type { Placement } from './placement.js';

/**
 * Prisma's loader sends all that is pending in the async context of the first caller. This one keeps a loader for each
 * group of callers whose reads cannot be told apart, for the tick in which they are batched.
 */
export function loaderByContext(stock: Loader, placement: Placement): Pick<Loader, 'request'> {
  const pending = new Map<unknown, { context: TransactionContext; loader: Loader }[]>();
  const newLoader = (): Loader => Reflect.construct(stock.constructor, [stock.options]);

  function loaderAt(view: View, isArray: boolean): Loader {
    const { context } = view;
    // An array transaction has a view of its own, and stays whole wherever an extension has taken its operations.
    const key = isArray ? view : (context.scope ?? context.origin?.execution.request);
    // Where no request is known, the set-up may still find the tenant in the async context.
    if (!key && context.engine.hasSetUp) return newLoader();
    if (pending.size === 0) process.nextTick(() => pending.clear());
    let groups = pending.get(key);
    if (!groups) pending.set(key, (groups = []));
    let group = groups.find((other) => isArray || readsAlike(other.context, context));
    if (!group) groups.push((group = { context, loader: newLoader() }));
    return group.loader;
  }

  return {
    request(operation) {
      const { transaction } = operation;
      const view = placement.viewOf(transaction);
      return view.enter(() => loaderAt(view, transaction?.kind === 'batch').request(operation));
    },
  };
}

/** For two contexts of one scope, or outside any for one request, as the field resolvers of a GraphQL query are. */
function readsAlike(one: TransactionContext, other: TransactionContext): boolean {
  return (
    one.block === other.block &&
    one.statementOptions === other.statementOptions &&
    one.autocommit === other.autocommit &&
    one.tenancy?.isExempt === other.tenancy?.isExempt &&
    one.tenancy?.tenant === other.tenancy?.tenant
  );
}
