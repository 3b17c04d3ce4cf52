import { type Command, commandOf } from './command.js';
import { type Control, controlOf, worseControl } from './control.js';
import { onlySetsUp, queryOf } from './effect.js';
import { type Reading, readingsOf } from './text/readings.js';
import {
  isolationSetBy,
  type Level,
  needsAutocommit,
  needsSession,
  releasesSessionLock,
  takesSessionLock,
} from './session/needs.js';
import { isLocalChange } from './session/settings.js';
import { type Traces, tracesOf } from './session/traces.js';
import type { Dialect, Token } from './text/token.js';

export type { Command, TransactionModes } from './command.js';
export { namesTheClock } from './query.js';
export type { Dialect } from './text/token.js';

/** What can be told from a text of one or more statements. Where the server's settings matter, the worse reading. */
export interface Statement {
  readonly sql: string;
  /** 'explicit': begins or ends a transaction or savepoint, or changes autocommit; 'implicit': MySQL would commit first. */
  readonly control: 'explicit' | 'implicit' | undefined;
  /**
   * 'read': changes nothing unless a view, policy or operator does; 'unsure': a query that calls something not known to
   * be pure; 'write': everything else, and whatever cannot be read with certainty.
   */
  readonly effect: 'read' | 'unsure' | 'write';
  /** It may be several statements. */
  readonly isBatch: boolean;
  /** One statement, a 'read', whose result is the same inside and outside a READ COMMITTED transaction. */
  readonly isPortable: boolean;
  /** For a 'read': the bare name of every table or view that it may read, and perhaps other names. */
  readonly relations: readonly string[];
  /** It may take a lock that outlives the transaction, or it does nothing but release such locks. */
  readonly sessionLock: 'takes' | 'releases' | undefined;
  /** It is no write, yet a read-only transaction refuses it: FOR SHARE on PostgreSQL, EXPLAIN UPDATE on MySQL. */
  readonly needsReadWrite: boolean;
  /** The database refuses it inside a transaction. */
  readonly needsAutocommit: boolean;
  /** It is of use only on one lasting session, as LISTEN is. */
  readonly needsSession: boolean;
  /** The level that it starts by giving to the transaction around it, if that is above READ COMMITTED. */
  readonly isolation: Level | undefined;
  /** What it asks for, if it is one statement that begins, ends or sets up a transaction or a savepoint. */
  readonly command: Command | undefined;
  /** It may leave the session changed after the transaction. Where a parameter decides, ask `changesSession()`. */
  readonly changesSession: boolean;
  /** It asks for a lock in so many words: FOR SHARE or UPDATE, LOCK, or an advisory lock of any kind. */
  readonly locks: boolean;
  readonly notifies: boolean;
  /** It is no 'read', yet it only changes settings or works a cursor, as a read-only transaction allows. */
  readonly changesNoRows: boolean;
  /** It changes a setting or something else that a commit ends and the release of a savepoint does not. */
  readonly leavesLocalState: boolean;
  readonly traces: Readonly<Traces>;
}

/** Whether a statement, with these values for its parameters, may leave the session changed after the transaction. */
export function changesSession(statement: Statement, values: unknown): boolean {
  return statement.changesSession && outlasts(statement.traces, values);
}

function outlasts({ changesSession, settings }: Traces, values: unknown): boolean {
  return changesSession || settings.some((change) => !isLocalChange(change, values));
}

const MOST_ENTRIES = 2000;
const MOST_CHARACTERS = 2_000_000;
// V8 hashes a longer string by its length alone.
const LONGEST_CACHED = 16_000;

const newCache = () => ({ statements: new Map<string, Statement>(), characters: 0 });
const caches = { postgres: newCache(), mysql: newCache(), sqlite: newCache() };

/** Reads `sql` as a server of `dialect` would, in time that is linear in its length. */
export function scanStatement(sql: string, dialect: Dialect): Statement {
  if (sql.length > LONGEST_CACHED) return scan(sql, dialect);
  let cache = caches[dialect];
  let statement = cache.statements.get(sql);
  if (statement) return statement;
  if (cache.statements.size >= MOST_ENTRIES || cache.characters >= MOST_CHARACTERS)
    cache = caches[dialect] = newCache();
  cache.statements.set(sql, (statement = scan(sql, dialect)));
  cache.characters += sql.length;
  return statement;
}

function scan(sql: string, dialect: Dialect): Statement {
  const readings = readingsOf(sql, dialect);
  const isReadable = readings?.some(({ isWhole }) => isWhole) ?? false;
  const runs = (readings ?? []).map((reading) => (isReadable ? whatRuns(reading, dialect) : reading.statements));
  const statements = runs.flat();
  const queries = statements.map((tokens) => queryOf(tokens, dialect));
  const some = (test: (tokens: readonly Token[], dialect: Dialect) => boolean) =>
    statements.some((tokens) => test(tokens, dialect));

  const calls = queries.flatMap((query) => query?.calls ?? []);
  const writes = !isReadable || queries.some((query) => query?.writes ?? true);
  const effect = writes ? 'write' : calls.length > 0 ? 'unsure' : 'read';
  const isBatch = runs.some((run) => run.length > 1);
  const isSingle = statements.length > 0 && !isBatch;
  const isPortable = effect === 'read' && isSingle && !queries.some((query) => query?.isLocal);
  const onlyReleases = effect === 'unsure' && calls.every((call) => releasesSessionLock(call, dialect));
  const control = statements.reduce<Control>(
    (worst, tokens) => worseControl(worst, controlOf(tokens, dialect)),
    readings ? undefined : 'implicit',
  );
  const isHarmless = (tokens: readonly Token[], at: number): boolean =>
    (queries[at]?.writes === false && queries[at].calls.length === 0) || onlySetsUp(tokens, queries[at], dialect);
  const traces = tracesOf(statements, dialect);
  return {
    sql,
    control,
    effect,
    isBatch,
    isPortable,
    relations: effect === 'read' ? [...new Set(queries.flatMap((query) => [...(query?.relations ?? [])]))] : [],
    sessionLock: some(takesSessionLock) ? 'takes' : onlyReleases ? 'releases' : undefined,
    needsReadWrite: !writes && queries.some((query) => query?.needsReadWrite),
    needsAutocommit: some(needsAutocommit),
    needsSession: some(needsSession),
    isolation: statements[0] && isolationSetBy(statements[0], dialect),
    command: isReadable && statements.length === 1 ? commandOf(statements[0], dialect) : undefined,
    changesSession: outlasts(traces, undefined),
    locks: traces.locks,
    notifies: traces.notifies,
    changesNoRows: isReadable && effect !== 'read' && !control && statements.every(isHarmless),
    leavesLocalState:
      traces.setsConstraints || traces.settings.length + traces.cursors.length + traces.tables.length > 0,
    traces,
  };
}

/** PostgreSQL parses the whole text before it runs any of it. The others run statements until they meet an error. */
function whatRuns({ statements, isWhole }: Reading, dialect: Dialect): Reading['statements'] {
  if (isWhole) return statements;
  return dialect === 'postgres' ? [] : statements.slice(0, -1);
}
