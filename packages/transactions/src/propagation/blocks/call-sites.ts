// Nobody may be awaiting a call that is refused, and then only its stack says where it was made. Recording one for
// every write is slow, so a handler's calls have theirs recorded only once that handler has had a refusal.
import { isRefusal } from '../../../../common/src/index.js';
import type { Source } from '../../transaction/source.js';
import type { TransactionContext } from '../context.js';

const MOST_HANDLERS = 1000;

const refusedByEngine = new WeakMap<Source, Set<string>>();

export function noteRefusal({ engine, origin }: TransactionContext, error: unknown): void {
  if (!origin || !isRefusal(error)) return;
  const { name } = origin.execution;
  const refused = refusedByEngine.get(engine) ?? new Set();
  if (refused.has(name)) return;
  if (refused.size < MOST_HANDLERS) refusedByEngine.set(engine, refused.add(name));
  error.stack += `\nThe call was made in ${name}. Its next refusal will show the line.`;
}

/** Where `callee` was called, unless that is not worth recording. */
export function callSiteFor(
  { engine, origin, scope }: TransactionContext,
  callee: (...args: never[]) => unknown,
): object | undefined {
  const mayBeRefused = scope ? scope.hasEnded : engine.options.outside !== 'allow';
  if (origin && !mayBeRefused && !refusedByEngine.get(engine)?.has(origin.execution.name)) return undefined;
  const site = {};
  Error.captureStackTrace(site, callee);
  return site;
}

export function withCallSite(error: unknown, site: object): unknown {
  if (isRefusal(error)) error.stack += `\nThe call was made${String(Object(site).stack).replace(/^.*/, '')}`;
  return error;
}
