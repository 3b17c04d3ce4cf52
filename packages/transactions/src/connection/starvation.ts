import { logWarning } from '../log.js';
import { AcquireTimeoutError } from '../transaction.errors.js';
import type { Deadlines } from './deadlines.js';

interface Holding {
  readonly isHeld: boolean;
  readonly since: number;
  readonly request: { readonly name?: string } | undefined;
}

interface StarvedSource {
  readonly dataSource: string;
  readonly deadlines: Deadlines;
  readonly leases: ReadonlySet<Holding>;
}

const MOST_HOLDERS = 10;

const EXHAUSTED =
  'The pool is starved or the database does not answer. Shorten the transactions, enlarge the pool or raise acquireTimeout.';
const WAITS_FOR_ITSELF =
  'This code asks for a second connection (REQUIRES_NEW or NOT_SUPPORTED) while its suspended transaction holds one. ' +
  'When every slot of the pool is held that way, all wait for each other: the pool is starved. Use NESTED or an ' +
  'onCommit hook instead, or make the pool larger than the number of such requests at once.';

/** By data source: the latest list of holders. Waiters time out by the hundred, and share one. */
const reports = new WeakMap<StarvedSource, { readonly at: number; readonly text: string }>();

/** The error for a wait that has outlasted `acquireTimeout`. It also logs who holds the pool, as the error may be caught. */
export function starvationOf(source: StarvedSource, holdsAnother: boolean): Error {
  const { dataSource, deadlines } = source;
  const now = performance.now();
  let report = reports.get(source);
  if (!report || now - report.at > deadlines.limit) {
    reports.set(source, (report = { at: now, text: holdersOf(source, now) }));
    logWarning(`A wait for a connection to the data source "${dataSource}" has timed out. ${report.text}`);
  }
  const explanation = `${holdsAnother ? WAITS_FOR_ITSELF : EXHAUSTED}\n${report.text}`;
  return new AcquireTimeoutError(`a connection to the data source "${dataSource}"`, deadlines.limit, explanation);
}

function holdersOf({ leases }: StarvedSource, now: number): string {
  const holders = [...leases].filter(({ isHeld }) => isHeld).sort((one, other) => one.since - other.since);
  if (holders.length === 0) return 'No transaction or statement of this package holds one.';
  const lines = holders
    .slice(0, MOST_HOLDERS)
    .map(({ request, since }) => `\n  ${request?.name ?? 'a statement'}, for ${Math.round(now - since)} ms`);
  const more = holders.length > MOST_HOLDERS ? `\n  and ${holders.length - MOST_HOLDERS} more` : '';
  return `Its connections are held by:${lines.join('')}${more}`;
}
