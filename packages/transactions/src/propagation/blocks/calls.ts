import { begin } from './begin.js';
import { openBlock, runBlock, runQuietly, UNDECLARED } from './block.js';
import { callSiteFor, noteRefusal, withCallSite } from './call-sites.js';
import { nest } from './join.js';
import { destinationOf, isTooLateForBlock } from './late-work.js';
import { mayWrite, refusalOutside } from '../statements/outside.js';
import { enterContext, type TransactionContext } from '../context.js';

// What a call reads in order to decide what to write must not lag.
const FROM_PRIMARY = { ...UNDECLARED, readsFrom: 'primary' } as const;
const IN_SAVEPOINT = { ...FROM_PRIMARY, mayBegin: true };

type Start = <T>(caller: TransactionContext, name: string, work: () => Promise<T>) => Promise<T>;

/** Runs several statements that stand or fall together, wherever one would run. The commit waits for them. */
export function runAtomically<T>(caller: TransactionContext, name: string, work: () => Promise<T>): Promise<T> {
  return runCall(startAtomically, caller, name, work);
}

/** Runs a call that sends its write some steps later, perhaps between callbacks. The commit waits for all of it. */
export function runUnderWay<T>(caller: TransactionContext, name: string, work: () => Promise<T>): Promise<T> {
  return runCall(startUnderWay, caller, name, work);
}

function runCall<T>(start: Start, caller: TransactionContext, name: string, work: () => Promise<T>): Promise<T> {
  const isOutermost = !isInCall(caller);
  const earlierRead = isOutermost ? caller.scope?.waitingRead : undefined;
  const site = isOutermost ? callSiteFor(caller, runCall) : undefined;
  let running: Promise<T>;
  try {
    running = start(caller, name, earlierRead ? () => earlierRead.then(work, work) : work);
  } catch (error) {
    running = Promise.reject(error);
  }
  return site ? running.catch((error: unknown) => Promise.reject(withCallSite(error, site))) : running;
}

function startAtomically<T>(caller: TransactionContext, name: string, work: () => Promise<T>): Promise<T> {
  const { context, follows } = isTooLateForBlock(caller) ? destinationOf(caller, name, false) : { context: caller };
  const { scope, statementOptions } = context;
  if (!scope) {
    if (follows ? context.readOnly !== undefined : !mayWrite(context)) throw refusalOutside(context, name);
    return begin(context, { ...FROM_PRIMARY, onStatementError: 'abort' }, name, work, follows);
  }
  if (statementOptions.onStatementError === 'continue') {
    const done = expectCall(context, name);
    return nest(context, scope, IN_SAVEPOINT, name, work).then(
      (result) => (done?.(), result),
      (error: unknown) => {
        done?.();
        noteRefusal(context, error);
        throw error;
      },
    );
  }
  const block = openBlock(context, scope, name);
  block.isCall = true;
  scope.started(block);
  return runQuietly(
    block,
    work,
    statementOptions.readsFrom === 'replica'
      ? { statementOptions: { ...statementOptions, readsFrom: 'primary' } }
      : undefined,
  );
}

function startUnderWay<T>(context: TransactionContext, name: string, work: () => Promise<T>): Promise<T> {
  const { scope } = context;
  if (!scope || isTooLateForBlock(context)) return work();
  const block = openBlock(context, scope, name);
  block.isCall = true;
  scope.started(block);
  const done = scope.parent && expectCall(context, name);
  const running = runBlock(block, () => enterContext({ ...context, block }, work));
  return done ? running.finally(done) : running;
}

/** Has the commit wait until the returned function is called, for a call that has yet to send its statement. */
export function expectCall(context: TransactionContext, name: string): (() => void) | undefined {
  const { scope } = context;
  if (!scope || isTooLateForBlock(context)) return undefined;
  const call = { name, isCall: true };
  scope.started(call);
  // A savepoint that has sent nothing is not waited for by itself.
  for (let outer = scope.parent; outer; outer = outer.parent) outer.started(call);
  return () => {
    for (let current: typeof scope | undefined = scope; current; current = current.parent) current.finished(call);
  };
}

/** Lets the calls that were made before a read send their writes ahead of it, unless the read is part of one. */
export function afterCalls(context: TransactionContext): Promise<void> | undefined {
  return isInCall(context) ? undefined : context.scope?.afterCalls();
}

function isInCall({ block: innermost }: TransactionContext): boolean {
  for (let block = innermost; block; block = block.caller.block) if (block.isCall && !block.done) return true;
  return false;
}
