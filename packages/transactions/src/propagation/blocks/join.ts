import { TransactionTimeoutError } from '../../transaction.errors.js';
import { ExclusiveScope } from '../../transaction/scopes/exclusive-scope.js';
import { OwnTransaction } from '../../transaction/scopes/own-transaction.js';
import { Savepoint } from '../../transaction/scopes/savepoint.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import { withTimeout } from '../../transaction/scopes/timeout.js';
import { isAnyOf, type Transaction } from '../../transaction/transaction.js';
import { noteWrite, openBlock, runBlock } from './block.js';
import {
  type Block,
  type BlockOptions,
  enterContext,
  statementOptionsOf,
  type TransactionContext,
} from '../context.js';

function admit({ transaction }: Scope<Transaction>, { isolation }: BlockOptions, name: string): void {
  if (isolation) transaction.isolation.require(isolation, () => transaction.lease.driver, name);
}

function savepointFor(
  caller: TransactionContext,
  outer: Scope<Transaction>,
  options: BlockOptions,
  name: string,
): Savepoint<Transaction> {
  if (options.own)
    return new OwnTransaction(outer, name, options.own, caller.statementOptions.begin !== 'first-statement');
  admit(outer, options, name);
  return new Savepoint(outer, name, options.mayBegin);
}

function contextIn(block: Block): TransactionContext {
  const { caller, scope, options, name } = block;
  const readOnly = options.readOnly ? name : caller.readOnly;
  return { ...caller, scope, block, readOnly, statementOptions: statementOptionsOf(options, caller.statementOptions) };
}

/** Only the block that began a transaction can commit it, so its caller must catch the error or list it too. */
function warnIfLost({ scope, name }: Block, error: unknown): void {
  const { transaction } = scope;
  const warn = (): void => {
    if (transaction.outcome === 'committed' || transaction.error !== error) return;
    transaction.source.warnOnce(
      `commitOn ${name} ${transaction.name}`,
      `${name} threw an error that its commitOn lists, and the transaction of ${transaction.name} rolled back with ` +
        `it.\nList the error on ${transaction.name} or in forRoot() too, or use Propagation.REQUIRES_NEW.`,
    );
  };
  void transaction.ended()?.then(warn);
}

/** Runs a block as part of `scope`. */
export async function join<T>(
  caller: TransactionContext,
  scope: Scope<Transaction>,
  options: BlockOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  admit(scope, options, name);
  const block = openBlock(caller, scope, name, options);
  const { timeout } = options;

  function expire(): Error {
    const error = new TransactionTimeoutError(name, timeout as number);
    const current = block.sequel?.context.scope ?? scope;
    if (current.hasEnded) return error;
    current.fail(name, error);
    current.transaction.cutShort(current, error);
    return error;
  }

  function onError(error: unknown): void {
    if (isAnyOf(error, scope.transaction.attempt.commitOn)) return;
    if (isAnyOf(error, options.commitOn)) warnIfLost(block, error);
    else scope.markRollbackOnly(name, error);
  }

  return await runBlock(block, () => withTimeout(() => enterContext(contextIn(block), work), timeout, expire), onError);
}

/** Runs a block in a savepoint of `outer`. */
export async function nest<T>(
  caller: TransactionContext,
  outer: Scope<Transaction>,
  options: BlockOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  const scope = savepointFor(caller, outer, options, name);
  const block = openBlock(caller, scope, name, options);
  const onKept = (): unknown => block.writes > 0 && noteWrite(caller);
  const run = (): Promise<Awaited<T>> => runBlock(block, () => enterContext(contextIn(block), work));
  if (!options.commitOn?.length) return await scope.run(run, options.timeout, onKept);

  let kept: { error: unknown } | undefined;
  const keep = (error: unknown): undefined => {
    if (!isAnyOf(error, options.commitOn)) throw error;
    kept = { error };
  };
  const result = await scope.run(() => run().catch(keep), options.timeout, onKept);
  if (!kept) return result as Awaited<T>;
  warnIfLost(block, kept.error);
  throw kept.error;
}

/** Runs a block as a part of `outer` that keeps the turn from its first statement to its end. */
export async function exclusively<T>(
  caller: TransactionContext,
  outer: Scope<Transaction>,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  const scope = new ExclusiveScope(outer, name);
  const block = openBlock(caller, scope, name);
  try {
    return await scope.run(() => runBlock(block, () => enterContext({ ...caller, scope, block }, work)));
  } finally {
    if (block.writes > 0) noteWrite(caller);
  }
}
