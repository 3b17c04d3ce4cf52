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
import { type LockName, locksReleasedBy } from './session/releases.js';
import { isLocalChange } from './session/settings.js';
import { type Traces, tracesOf } from './session/traces.js';
import type { Dialect, Token } from './text/token.js';

export type { Command, TransactionModes } from './command.js';
export { namesTheClock } from './query.js';
export type { Dialect } from './text/token.js';

/** What can be told from a text of one or more statements. Where the server's settings matter, mostly the worse reading. */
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
  /** It may take or release a lock of the session, whatever else it does. */
  readonly usesSessionLocks: boolean;
  /** On MySQL, the locks that it releases. */
  readonly releasedLocks: readonly (LockName | 'all')[];
  /**
   * `control` and `effect` hold for the server's default way of reading a backslash, and are worse in another. The
   * session must be asked for its own before the text is sent.
   */
  readonly dependsOnMode: boolean;
  /** `control` in the worst of the modes. */
  readonly worstControl: Control;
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
const latestLong: Partial<Record<Dialect, WeakRef<Statement>>> = {};
const caches = { postgres: newCache(), mysql: newCache(), sqlite: newCache() };

/** Reads `sql` as a server of `dialect` would, in time that is linear in its length. */
export function scanStatement(sql: string, dialect: Dialect): Statement {
  if (sql.length > LONGEST_CACHED) return scanLong(sql, dialect);
  let cache = caches[dialect];
  let statement = cache.statements.get(sql);
  if (statement) return statement;
  if (cache.statements.size >= MOST_ENTRIES || cache.characters >= MOST_CHARACTERS)
    cache = caches[dialect] = newCache();
  cache.statements.set(sql, (statement = scan(sql, dialect)));
  cache.characters += sql.length;
  return statement;
}

/** Reads `sql` as a session does in which a backslash escapes within the quotes `escapesIn`. */
export function scanInMode(sql: string, dialect: Dialect, escapesIn: string): Statement {
  return describe(sql, dialect, readingsOf(sql, dialect, [escapesIn]));
}

/** Several layers ask about one statement on its way. The weak reference lets a long text go once it has been sent. */
function scanLong(sql: string, dialect: Dialect): Statement {
  const latest = latestLong[dialect]?.deref();
  if (latest?.sql === sql) return latest;
  const statement = scan(sql, dialect);
  latestLong[dialect] = new WeakRef(statement);
  return statement;
}

function scan(sql: string, dialect: Dialect): Statement {
  const readings = readingsOf(sql, dialect);
  const worst = describe(sql, dialect, readings);
  const usual = readings?.filter(({ escapesIn }) => escapesIn === readings[0].escapesIn);
  if (!usual || usual.length === readings?.length || !usual.every(keepsItsMode)) return worst;
  const { control, effect, relations, needsReadWrite } = describe(sql, dialect, usual);
  const isMilder = control !== worst.control || (effect !== 'write' && worst.effect === 'write');
  return isMilder ? { ...worst, control, effect, relations, needsReadWrite, dependsOnMode: true } : worst;
}

/** The session's mode tells nothing about a text that may change the mode halfway. */
function keepsItsMode({ statements, isWhole }: Reading): boolean {
  return isWhole && statements.slice(0, -1).every(([{ key }]) => key !== 'set' && key !== 'execute');
}

function describe(sql: string, dialect: Dialect, readings: readonly Reading[] | undefined): Statement {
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
  const takesLock = some(takesSessionLock);
  const traces = tracesOf(statements, dialect);
  return {
    sql,
    control,
    effect,
    isBatch,
    isPortable,
    relations: effect === 'read' ? [...new Set(queries.flatMap((query) => [...(query?.relations ?? [])]))] : [],
    sessionLock: takesLock ? 'takes' : onlyReleases ? 'releases' : undefined,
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
    usesSessionLocks: takesLock || traces.unlocks,
    releasedLocks:
      traces.unlocks && dialect === 'mysql'
        ? (runs.find((run) => run.length > 0) ?? []).flatMap((tokens) => locksReleasedBy(tokens, sql))
        : [],
    dependsOnMode: false,
    worstControl: control,
  };
}

/** PostgreSQL parses the whole text before it runs any of it. The others run statements until they meet an error. */
function whatRuns({ statements, isWhole }: Reading, dialect: Dialect): Reading['statements'] {
  if (isWhole) return statements;
  return dialect === 'postgres' ? [] : statements.slice(0, -1);
}
