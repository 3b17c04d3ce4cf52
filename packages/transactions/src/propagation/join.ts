import type { TransactionOptions } from '../options/transaction-options.interface.js';
import { PropagationError, TransactionTimeoutError } from '../transaction.errors.js';
import { isStricter } from '../transaction/isolation.js';
import { Savepoint } from '../transaction/savepoint.js';
import type { Scope } from '../transaction/scope.js';
import { withTimeout } from '../transaction/timeout.js';
import { isAnyOf, type Transaction } from '../transaction/transaction.js';
import { noteWrite, openBlock, runBlock } from './block.js';
import { type Block, enterContext, statementOptionsOf, type TransactionContext } from './context.js';

function admit({ transaction }: Scope<Transaction>, { isolation }: TransactionOptions, name: string): void {
  if (isolation === undefined || transaction.raise(isolation) || !isStricter(isolation, transaction.isolation)) return;
  throw new PropagationError(
    `${name} needs the isolation level ${isolation}, and the transaction of ${transaction.name} has begun with ` +
      `${transaction.isolation}.\nAsk for ${isolation} where the transaction begins, or use Propagation.REQUIRES_NEW.`,
  );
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
  options: TransactionOptions,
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
  options: TransactionOptions,
  name: string,
  work: () => T,
): Promise<Awaited<T>> {
  admit(outer, options, name);
  const scope = new Savepoint(outer, name);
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
