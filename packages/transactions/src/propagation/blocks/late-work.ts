import { TransactionEndedError } from '../../transaction.errors.js';
import type { Transaction } from '../../transaction/transaction.js';
import { begin } from './begin.js';
import { runningBlock } from './block.js';
import { join, nest } from './join.js';
import {
  type Block,
  type BlockOptions,
  currentContext,
  type Origin,
  type TransactionContext,
  contextOf,
  type Sequel,
} from '../context.js';

export const OTHER_TENANT =
  "Its request has been answered, so its tenant may be someone else's. Await the work, tie a task in a shared queue " +
  'to its own request with transactions.bind(task), or start background work with transactions.detach().';

/** Where work belongs: in the scope of `context`, or else after the transaction that it `follows`. */
export interface Destination {
  readonly context: TransactionContext;
  readonly follows?: Transaction;
}

/** Whether a new block would keep a transaction from committing that has nothing of its own left to do. */
export function isTooLateForBlock(context: TransactionContext): boolean {
  const { scope } = context;
  if (!scope) return false;
  return scope.hasEnded || (scope.isDraining && scope === scope.transaction.root && !runningBlock(context));
}

function isAnswered(origin: Origin | undefined): boolean {
  return origin === undefined || (origin.execution.isAnswered && isAnswered(origin.caller));
}

/** A listener that joined the request in time is still that request's, for as long as it runs. */
function isInListener(innermost: Block | undefined): boolean {
  let block = innermost;
  while (block && (block.done || !block.isQuiet)) block = block.caller.block;
  return block !== undefined;
}

/** A shared queue may run the task of one tenant in what is left of the request of another. */
export function refuseIfTenantHasLeft(
  { engine, tenancy, origin, block }: TransactionContext,
  { name }: Transaction,
  step: string,
): void {
  if ((tenancy ? !tenancy.isExempt : engine.hasSetUp) && isAnswered(origin) && !isInListener(block))
    throw new TransactionEndedError(name, step, OTHER_TENANT);
}

/**
 * Finds where work goes that has come too late for its scope: outward, to the first scope that still takes it. A block
 * that is still running goes on in a sequel, so that the rest of it is atomic. A write cannot leave undone work.
 */
export function destinationOf(late: TransactionContext, step: string, isRead: boolean, sender = late): Destination {
  let context = late;
  for (let { scope } = context; scope && (isRead ? scope.hasEnded : isTooLateForBlock(context)); { scope } = context) {
    const { transaction } = scope;
    const readOnly = context.readOnly;
    const block = context.block?.scope === scope ? context.block : undefined;
    if (!isRead && scope.undoing && !block?.sequel) throw new TransactionEndedError(scope.name, step);
    if (!block) {
      // Nobody knows when the owner of an adopted transaction will end it.
      if (transaction.attempt.adopted && !transaction.outcome) throw new TransactionEndedError(scope.name, step);
      refuseIfTenantHasLeft(sender, transaction, step);
      const suspended = context.suspended.filter(({ outcome }) => outcome === undefined);
      const forbids = readOnly ?? (transaction.options.readOnly ? transaction.name : undefined);
      return { context: contextOf(context, { suspended, readOnly: forbids, pin: late.pin }), follows: transaction };
    }
    const goesOn = !block.done && !scope.undoing && (!isRead || block.options.isolation !== undefined);
    if (goesOn) block.sequel ??= sequelOf(block, sender);
    context = block.sequel?.context ?? block.caller;
    if (readOnly !== undefined && context.readOnly === undefined) context = { ...context, readOnly };
  }
  return { context };
}

function sequelOf({ caller, scope, name, options: own }: Block, sender: TransactionContext): Sequel {
  const { context, follows } = destinationOf(caller, name, false, sender);
  const options: BlockOptions = { ...own, timeout: undefined, retry: { attempts: 1 } };
  let inner: TransactionContext | undefined;
  let end: (outcome: unknown) => void;
  const work = (): Promise<unknown> => {
    inner = currentContext(context.engine);
    return new Promise((resolve) => (end = resolve));
  };
  const continued = scope === caller.scope ? join : nest;
  const settled = context.scope
    ? continued(context, context.scope, options, name, work)
    : begin(context, options, name, work, follows);
  // It may fail before the block has come to its end and asks.
  settled.catch(() => {});
  if (!inner) throw new TransactionEndedError(scope.name, name);
  return {
    context: inner,
    finish<T>(outcome: T): Promise<Awaited<T>> {
      end(outcome);
      return settled as Promise<Awaited<T>>;
    },
  };
}
