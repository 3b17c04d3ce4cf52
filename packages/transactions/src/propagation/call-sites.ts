// Nobody may be awaiting a call that is refused, and then only its stack says where it was made. Recording one for
// every write is slow, so it is done only for late calls, and for the handlers that have had a refusal.
import { isRefusal } from '../../../common/src/index.js';
import type { Source } from '../transaction/source.js';
import type { TransactionContext } from './context.js';

const MOST_HANDLERS = 1000;

const refusedByEngine = new WeakMap<Source, Set<string>>();

function handlerOf({ origin, scope }: TransactionContext): string {
  return origin?.execution.name ?? scope?.transaction.name ?? '';
}

export function noteRefusal(context: TransactionContext, error: unknown): void {
  if (!isRefusal(error)) return;
  const refused = refusedByEngine.get(context.engine) ?? new Set();
  if (refused.size < MOST_HANDLERS) refusedByEngine.set(context.engine, refused.add(handlerOf(context)));
}

/** Where `callee` was called, if the call may well be refused. */
export function callSiteFor(context: TransactionContext, callee: (...args: never[]) => unknown): object | undefined {
  const isLate = context.scope?.hasEnded === true;
  if (!isLate && !refusedByEngine.get(context.engine)?.has(handlerOf(context))) return undefined;
  const site = {};
  Error.captureStackTrace(site, callee);
  return site;
}

export function withCallSite(error: unknown, site: object): unknown {
  if (isRefusal(error)) error.stack += `\nThe call was made${String(Object(site).stack).replace(/^.*/, '')}`;
  return error;
}
