import { isRefusal } from '../../../common/src/index.js';
import { begin } from './begin.js';
import { openBlock, runBlock, runQuietly, UNDECLARED } from './block.js';
import { nest } from './join.js';
import { destinationOf, isTooLateForBlock } from './late-work.js';
import { mayWrite, refusalOutside } from './outside.js';
import { enterPlace, type Place } from './place.js';

// What a call reads in order to decide what to write must not lag.
const FROM_PRIMARY = { ...UNDECLARED, readsFrom: 'primary' } as const;

type Start = <T>(caller: Place, name: string, work: () => Promise<T>) => Promise<T>;

/** Runs several statements that stand or fall together, wherever one would run. The commit waits for them. */
export function runAtomically<T>(caller: Place, name: string, work: () => Promise<T>): Promise<T> {
  return runCall(startAtomically, caller, name, work);
}

/** Runs a call that sends its write some steps later, perhaps between callbacks. The commit waits for all of it. */
export function runUnderWay<T>(caller: Place, name: string, work: () => Promise<T>): Promise<T> {
  return runCall(startUnderWay, caller, name, work);
}

async function runCall<T>(start: Start, caller: Place, name: string, work: () => Promise<T>): Promise<T> {
  const isOutermost = !isInCall(caller);
  const site = isOutermost ? {} : undefined;
  if (site) Error.captureStackTrace(site, runCall);
  const earlierRead = isOutermost ? caller.scope?.waitingRead : undefined;
  try {
    return await start(caller, name, earlierRead ? () => earlierRead.then(work, work) : work);
  } catch (error) {
    // Nobody may be awaiting the call, and then nothing else says where it was made.
    if (site && isRefusal(error)) error.stack += `\nThe call was made${String(Object(site).stack).replace(/^.*/, '')}`;
    throw error;
  }
}

function startAtomically<T>(caller: Place, name: string, work: () => Promise<T>): Promise<T> {
  const { place, follows } = isTooLateForBlock(caller) ? destinationOf(caller, name, false) : { place: caller };
  const { scope, manner } = place;
  if (!scope) {
    if (follows ? place.readOnly !== undefined : !mayWrite(place)) throw refusalOutside(place, name);
    return begin(place, { ...FROM_PRIMARY, onStatementError: 'abort' }, name, work, follows);
  }
  if (manner.onStatementError === 'continue') {
    const done = expectCall(place, name);
    return nest(place, scope, FROM_PRIMARY, name, work).finally(done);
  }
  const block = openBlock(place, scope, name);
  block.isCall = true;
  scope.started(block);
  return runQuietly(
    block,
    work,
    manner.readsFrom === 'replica' ? { manner: { ...manner, readsFrom: 'primary' } } : undefined,
  );
}

function startUnderWay<T>(place: Place, name: string, work: () => Promise<T>): Promise<T> {
  const { scope } = place;
  if (!scope || isTooLateForBlock(place)) return work();
  const block = openBlock(place, scope, name);
  block.isCall = true;
  scope.started(block);
  const done = scope.parent && expectCall(place, name);
  const running = runBlock(block, () => enterPlace({ ...place, block }, work));
  return done ? running.finally(done) : running;
}

/** Has the commit wait until the returned function is called, for a call that has yet to send its statement. */
export function expectCall(place: Place, name: string): (() => void) | undefined {
  const { scope } = place;
  if (!scope || isTooLateForBlock(place)) return undefined;
  const call = { name, isCall: true };
  scope.started(call);
  // A savepoint that has sent nothing is not waited for by itself.
  for (let outer = scope.parent; outer; outer = outer.parent) outer.started(call);
  return () => {
    for (let current: typeof scope | undefined = scope; current; current = current.parent) current.finished(call);
  };
}

/** Lets the calls that were made before a read send their writes ahead of it, unless the read is part of one. */
export function afterCalls(place: Place): Promise<void> | undefined {
  return isInCall(place) ? undefined : place.scope?.afterCalls();
}

function isInCall({ block: innermost }: Place): boolean {
  for (let block = innermost; block; block = block.caller.block) if (block.isCall && !block.done) return true;
  return false;
}
