import type { Send } from '../connection/lease.js';
import { namesTheClock, scanStatement, type Statement } from '../sql/statement.js';
import { quote, ReadOnlyError, TransactionEndedError, UnsupportedOperationError } from '../transaction.errors.js';
import type { QueuedStatement } from '../transaction/queued-statement.js';
import { isStricter } from '../transaction/isolation.js';
import type { Scope } from '../transaction/scope.js';
import type { Transaction } from '../transaction/transaction.js';
import { noteWrite } from './block.js';
import { destinationOf } from './late-work.js';
import { readOutside, runOutside, writeOutside } from './outside.js';
import { type TransactionContext, contextOf } from './context.js';

const BARE_WRITE =
  "Await the work before returning, put it in a @Transactional() method, or set late: 'allow'. Background work that " +
  'depends on no outcome starts with transactions.detach().';

export function scan({ engine, tenancy }: TransactionContext, sql: string, values?: unknown): Statement {
  const { dialect = 'postgres' } = engine.driverFor(tenancy);
  const statement = scanStatement(sql, dialect);
  const readsClock = statement.isPortable && dialect === 'postgres' && holdsClockWord(values);
  return readsClock ? { ...statement, isPortable: false } : statement;
}

/** To PostgreSQL a parameter such as 'now' is the time at which the transaction began. */
function holdsClockWord(value: unknown): boolean {
  return typeof value === 'string' ? namesTheClock(value) : Array.isArray(value) && value.some(holdsClockWord);
}

/** Sends a statement where `context` says it belongs, or throws because it belongs nowhere. */
export function route<T>(context: TransactionContext, statement: Statement, send: Send<T>): Promise<T> {
  const { engine, scope } = context;
  const { control, sql } = statement;
  if (scope?.hasEnded && control !== 'explicit') return routeLate(context, statement, send);
  if (control === 'explicit' || (control && (scope || engine.onBegin))) throw refusalOf(control, sql);
  return scope ? runInScope(context, scope, statement, send) : runOutside(context, statement, send);
}

/** Like `route`, for a statement whose rows are streamed. */
export function routeStream(context: TransactionContext, sql: string, send: Send<void>): Promise<void> {
  const statement = scan(context, sql);
  const { scope } = context;
  if (scope && mayStreamAside(context, scope, statement)) {
    const aside = contextOf(context, { suspended: [...context.suspended, scope.transaction] });
    return readOutside(aside, statement, send, (error) => error);
  }
  // A stream keeps its snapshot and its turn for as long as it is read, and cannot be sent twice.
  return route(context, { ...statement, isPortable: false }, send);
}

/** An existing application expects a stream to have its own connection, so that it can write meanwhile or reply with it. */
function mayStreamAside(
  { engine, block }: TransactionContext,
  scope: Scope<Transaction>,
  statement: Statement,
): boolean {
  const { root, writes, options } = scope.transaction;
  const isUndeclared = scope === root && !scope.hasEnded && (block?.isQuiet ?? true) && options.isolation === undefined;
  const isPlainRead = statement.effect === 'read' && !statement.needsReadWrite;
  return engine.policy.streamsAside && isUndeclared && isPlainRead && writes === 0;
}

/** The pool that a statement may use before its transaction has begun. */
export function earlyPoolOf(
  { statementOptions }: TransactionContext,
  { isPortable }: Statement,
): QueuedStatement<unknown>['early'] {
  return isPortable && statementOptions.begin !== 'first-statement'
    ? (statementOptions.readsFrom ?? 'primary')
    : undefined;
}

/** In a savepoint the server takes SET TRANSACTION only if it changes nothing. */
export function raiseFor({ isolation }: Statement, transaction: Transaction): void {
  if (isolation) transaction.raise(isolation);
}

function runInScope<T>(
  context: TransactionContext,
  scope: Scope<Transaction>,
  statement: Statement,
  send: Send<T>,
): Promise<T> {
  const { readOnly, block } = context;
  if (readOnly !== undefined && statement.effect === 'write') throw new ReadOnlyError(readOnly, quote(statement.sql));
  raiseFor(statement, scope.transaction);
  const isRead = statement.effect === 'read';
  const failsAlone = context.statementOptions.onStatementError === 'continue';
  const counts = block !== undefined && (!isRead || restsOnReads(context, scope.transaction));
  if (counts) noteWrite(context);
  const elsewhere = isRead ? () => routeLate(context, statement, send) : undefined;
  const running = scope.execute({ statement, send, early: earlyPoolOf(context, statement), failsAlone, elsewhere });
  if (!counts || !failsAlone) return running;
  return running.catch((error: unknown) => {
    noteWrite(context, -1);
    throw error;
  });
}

/** At a stricter level that was asked for, a block's writes are safe only in the transaction of its reads. */
function restsOnReads({ block }: TransactionContext, { options }: Transaction): boolean {
  const level = block?.options.isolation ?? options.isolation;
  return level !== undefined && !block?.isQuiet && isStricter(level, 'READ COMMITTED');
}

function routeLate<T>(late: TransactionContext, statement: Statement, send: Send<T>): Promise<T> {
  const { effect, sql } = statement;
  const { name, undoing } = late.scope as Scope;
  // A query that may write goes with the rest of its block. After a rollback it can still run as a read.
  const isOnlyRead = effect === 'unsure' && undoing !== undefined;
  const { context, follows } = destinationOf(late, quote(sql), effect === 'read' || isOnlyRead);
  if (!follows && isOnlyRead) throw new TransactionEndedError(name, quote(sql));
  if (!follows) return route(context, statement, send);
  // Refused at once, the error has the caller's line.
  if (effect === 'write' && context.engine.options.late !== 'allow') {
    throw new TransactionEndedError(follows.name, quote(sql), BARE_WRITE);
  }
  const run = (): Promise<T> =>
    runAfter(follows, !undoing && follows.outcome === 'committed', context, statement, send);
  return follows.ended()?.then(run) ?? run();
}

function runAfter<T>(
  ended: Transaction,
  isKept: boolean,
  context: TransactionContext,
  statement: Statement,
  send: Send<T>,
): Promise<T> {
  const { effect, control, sql } = statement;
  const { options, onBegin } = context.engine;
  const refusal = (): Error => new TransactionEndedError(ended.name, quote(sql), isKept ? BARE_WRITE : undefined);
  if (isKept && options.late === 'allow' && context.readOnly === undefined) {
    if (control && onBegin) throw refusalOf(control, sql);
    return writeOutside(context, statement, send);
  }
  if (effect === 'write' || options.outside === 'error') throw refusal();
  return readOutside(context, statement, send, refusal);
}

function refusalOf(control: 'explicit' | 'implicit', sql: string): Error {
  return new UnsupportedOperationError(
    control === 'explicit'
      ? `Cannot run ${quote(sql)}: transactions and savepoints are begun and ended for you.\n` +
          'Use @Transactional() or Transactions.run(), with Propagation.NESTED for a savepoint.'
      : `Cannot run ${quote(sql)} in a transaction: this database would commit the transaction first.\n` +
          'Run it in a Propagation.NOT_SUPPORTED block, or use DELETE in place of TRUNCATE.',
  );
}
