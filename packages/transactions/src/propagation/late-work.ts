import type { TransactionOptions } from '../options/transaction-options.interface.js';
import { TransactionEndedError } from '../transaction.errors.js';
import type { Transaction } from '../transaction/transaction.js';
import { begin } from './begin.js';
import { runningBlock } from './block.js';
import { join, nest } from './join.js';
import { type Block, currentPlace, type Origin, type Place, placeOf, type Sequel } from './place.js';

const OTHER_TENANT =
  "Its request has been answered, so its tenant may be someone else's. Await the work, tie a task in a shared queue " +
  'to its own request with transactions.bind(task), or start background work with transactions.detach().';

/** Where work belongs: in the scope of `place`, or else after the transaction that it `follows`. */
export interface Destination {
  readonly place: Place;
  readonly follows?: Transaction;
}

/** Whether a new block would keep a transaction from committing that has nothing of its own left to do. */
export function isTooLateForBlock(place: Place): boolean {
  const { scope } = place;
  if (!scope) return false;
  return scope.hasEnded || (scope.isDraining && scope === scope.transaction.root && !runningBlock(place));
}

function isAnswered(origin: Origin | undefined): boolean {
  return origin === undefined || (origin.caller ? isAnswered(origin.caller) : origin.execution.isAnswered);
}

/** A shared queue may run the task of one tenant in what is left of the request of another. */
export function refuseIfTenantHasLeft({ engine, tenancy, origin }: Place, { name }: Transaction, step: string): void {
  if ((tenancy || engine.onBegin) && isAnswered(origin)) throw new TransactionEndedError(name, step, OTHER_TENANT);
}

/**
 * Finds where work goes that has come too late for its scope: outward, to the first scope that still takes it. A block
 * that is still running goes on in a sequel, so that the rest of it is atomic. A write cannot leave undone work.
 */
export function destinationOf(late: Place, step: string, isRead: boolean): Destination {
  let place = late;
  for (let { scope } = place; scope && (isRead ? scope.hasEnded : isTooLateForBlock(place)); { scope } = place) {
    const { transaction } = scope;
    const readOnly = place.readOnly;
    const block = place.block?.scope === scope ? place.block : undefined;
    if (!isRead && scope.undoing && !block?.sequel) throw new TransactionEndedError(scope.name, step);
    if (!block) {
      if (!transaction.canBeFollowed) throw new TransactionEndedError(scope.name, step);
      refuseIfTenantHasLeft(place, transaction, step);
      const suspended = place.suspended.filter(({ outcome }) => outcome === undefined);
      const forbids = readOnly ?? (transaction.options.readOnly ? transaction.name : undefined);
      return { place: placeOf(place, { suspended, readOnly: forbids }), follows: transaction };
    }
    const goesOn = !block.done && !scope.undoing && (!isRead || block.options.isolation !== undefined);
    if (goesOn) block.sequel ??= sequelOf(block);
    place = block.sequel?.place ?? block.caller;
    if (readOnly !== undefined && place.readOnly === undefined) place = { ...place, readOnly };
  }
  return { place };
}

function sequelOf({ caller, scope, name, options: own }: Block): Sequel {
  const { place, follows } = destinationOf(caller, name, false);
  const options: TransactionOptions = { ...own, timeout: undefined, retry: { attempts: 1 } };
  let inner: Place | undefined;
  let end: (outcome: unknown) => void;
  const work = (): Promise<unknown> => {
    inner = currentPlace(place.engine);
    return new Promise((resolve) => (end = resolve));
  };
  const continued = scope === caller.scope ? join : nest;
  const settled = place.scope
    ? continued(place, place.scope, options, name, work)
    : begin(place, options, name, work, follows);
  // It may fail before the block has come to its end and asks.
  settled.catch(() => {});
  if (!inner) throw new TransactionEndedError(scope.name, name);
  return {
    place: inner,
    finish<T>(outcome: T): Promise<Awaited<T>> {
      end(outcome);
      return settled as Promise<Awaited<T>>;
    },
  };
}
