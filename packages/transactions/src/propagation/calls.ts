import { isRefusal } from '../refusal.js';
import { begin } from './begin.js';
import { openBlock, runBlock, runQuietly, UNDECLARED } from './block.js';
import { nest } from './join.js';
import { destinationOf, isTooLateForBlock } from './late-work.js';
import { mayWrite, refusalOutside } from './outside.js';
import { enterPlace, type Place } from './place.js';

// What a call reads in order to decide what to write must not lag.
const FROM_PRIMARY = { ...UNDECLARED, readsFrom: 'primary' } as const;

/** Runs several statements that stand or fall together, wherever one would run. The commit waits for them. */
export async function runAtomically<T>(caller: Place, name: string, work: () => Promise<T>): Promise<T> {
  const site = {};
  Error.captureStackTrace(site, runAtomically);
  try {
    return await start(caller, name, work);
  } catch (error) {
    // Nobody may be awaiting the call, and then nothing else says where it was made.
    if (isRefusal(error)) error.stack += `\nThe call was made${String(Object(site).stack).replace(/^.*/, '')}`;
    throw error;
  }
}

function start<T>(caller: Place, name: string, work: () => Promise<T>): Promise<T> {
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

/** Runs a call that sends its statement between callbacks of the application. The commit waits for all of it. */
export function runUnderWay<T>(place: Place, name: string, work: () => Promise<T>): Promise<T> {
  const done = expectCall(place, name);
  if (!done || !place.scope) return work();
  const block = openBlock(place, place.scope, name);
  block.isCall = true;
  return runBlock(block, () => enterPlace({ ...place, block }, work)).finally(done);
}

/** Lets the calls that were made before a read send their writes ahead of it, unless the read is part of one. */
export function afterCalls({ scope, block: innermost }: Place): Promise<void> | undefined {
  for (let block = innermost; block; block = block.caller.block) if (block.isCall && !block.done) return undefined;
  return scope?.afterCalls();
}
