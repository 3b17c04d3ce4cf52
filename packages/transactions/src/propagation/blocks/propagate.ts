import { PropagationError, TransactionEndedError } from '../../transaction.errors.js';
import type { Transaction } from '../../transaction/transaction.js';
import { begin } from './begin.js';
import { join, nest } from './join.js';
import { destinationOf, isTooLateForBlock, refuseIfTenantHasLeft } from './late-work.js';
import { type BlockOptions, enterContext, type TransactionContext, contextOf } from '../context.js';

/** Runs `work` as its propagation says, given its caller's context. It calls `work` before it returns. */
export function propagate<T>(
  caller: TransactionContext,
  options: BlockOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  return isTooLateForBlock(caller) ? propagateLate(caller, options, name, work) : run(caller, options, name, work);
}

function run<T>(caller: TransactionContext, options: BlockOptions, name: string, work: () => T): Promise<Awaited<T>> {
  const { scope } = caller;
  switch (options.propagation ?? 'REQUIRED') {
    case 'REQUIRED':
      return scope ? join(caller, scope, options, name, work) : begin(caller, options, name, work);
    case 'REQUIRES_NEW':
      return begin(suspend(caller), options, name, work);
    case 'NESTED':
      return scope ? nest(caller, scope, options, name, work) : begin(caller, options, name, work);
    case 'MANDATORY':
      if (scope) return join(caller, scope, options, name, work);
      return refuse(
        `${name} is MANDATORY, and there is no transaction.\nCall it inside @Transactional() or Transactions.run().`,
      );
    case 'SUPPORTS':
      return scope ? join(caller, scope, options, name, work) : autocommit(caller, options, name, work);
    case 'NOT_SUPPORTED':
      return autocommit(suspend(caller), options, name, work);
    case 'NEVER':
      if (!scope) return autocommit(caller, options, name, work);
      return refuse(
        `${name} is NEVER, and was called in the transaction of ${scope.name}.\n` +
          'Call it through Transactions.detach(), or give its caller Propagation.NOT_SUPPORTED.',
      );
  }
}

async function propagateLate<T>(
  caller: TransactionContext,
  options: BlockOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  const { propagation } = options;
  const earlier = caller.scope?.transaction as Transaction;
  if (propagation === 'REQUIRES_NEW' || propagation === 'NOT_SUPPORTED') {
    // These depend on no outcome.
    if (earlier.root.hasEnded && !caller.block?.sequel) refuseIfTenantHasLeft(caller, earlier, name);
    return await run(caller, options, name, work);
  }
  const { context, follows } = destinationOf(caller, name, options.readOnly === true);
  const declared = { ...context, declaration: caller.declaration, origin: caller.origin };
  if (!follows) return await run(declared, options, name, work);
  if (propagation === 'MANDATORY') throw new TransactionEndedError(follows.name, name);
  if (propagation === 'NEVER') return await run(follows.outcome ? declared : caller, options, name, work);
  const isFree = options.readOnly && follows.outcome !== undefined;
  return await begin(declared, options, name, work, isFree ? undefined : follows);
}

function refuse(message: string): Promise<never> {
  return Promise.reject(new PropagationError(message));
}

export function suspend(caller: TransactionContext): TransactionContext {
  const { scope, declaration } = caller;
  if (!scope) return caller;
  const suspended = [...caller.suspended, scope.transaction].filter(({ outcome }) => outcome === undefined);
  return contextOf(caller, { suspended, declaration });
}

async function autocommit<T>(
  caller: TransactionContext,
  options: BlockOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  return await enterContext({ ...caller, autocommit: true, readOnly: options.readOnly ? name : caller.readOnly }, work);
}
