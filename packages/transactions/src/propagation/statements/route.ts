import type { Send } from '../../connection/lease.js';
import { sessionToolsFor } from '../../servers/session/index.js';
import { namesTheClock, scanStatement, type Statement } from '../../sql/statement.js';
import { quote, ReadOnlyError, TransactionEndedError, UnsupportedOperationError } from '../../transaction.errors.js';
import { isStricter } from '../../transaction/isolation.js';
import { OwnTransaction } from '../../transaction/scopes/own-transaction.js';
import type { QueuedStatement } from '../../transaction/sending/queued-statement.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import type { Transaction } from '../../transaction/transaction.js';
import { noteWrite } from '../blocks/block.js';
import { contextOf, type TransactionContext } from '../context.js';
import { destinationOf } from '../blocks/late-work.js';
import { readOutside, runOutside, writeOutside } from './outside.js';
import { checkTenant } from '../tenants.js';

const BARE_WRITE =
  "Await the work before returning, put it in a @Transactional() method, or set late: 'allow'. Background work that " +
  'depends on no outcome starts with transactions.detach().';

/** A statement as its caller hands it over. */
export interface Issued<T> extends Pick<QueuedStatement<T>, 'statement' | 'values' | 'send'> {
  /** A stream keeps its snapshot and its turn for as long as it is read, and cannot be sent twice. */
  readonly isStream?: boolean;
}

export function scan({ engine, tenancy }: TransactionContext, sql: string): Statement {
  return scanStatement(sql, engine.driverFor(tenancy).dialect ?? 'postgres');
}

/** Has the session say how it reads a text whose meaning depends on that, before the text is sent. */
export function confirmingMode<T>(statement: Statement, send: Send<T>): Send<T> {
  if (!statement.dependsOnMode) return send;
  return async (connection, lease) => {
    await sessionToolsFor(lease.driver.dialect, connection).confirmMode(connection, statement);
    return await send(connection, lease);
  };
}

/** Sends a statement where `context` says it belongs, or throws because it belongs nowhere. */
export function route<T>(context: TransactionContext, issued: Issued<T>): Promise<T> {
  const { engine, scope, origin } = context;
  const { control, sql, effect } = issued.statement;
  if (engine.options.tenant) checkTenant(context);
  // The handler's own transaction counts its writes itself, once they are sent.
  if (origin && effect !== 'read' && !scope?.transaction.isUnwanted) origin.hasWritten = true;
  if (scope?.hasEnded && control !== 'explicit') return routeLate(context, issued);
  if (control && !(control === 'implicit' && mayCommitImplicitly(context))) throw refusalOf(control, sql);
  if (!scope) return runOutside(context, issued);
  if (issued.isStream && mayStreamAside(context, scope, issued.statement)) {
    const aside = contextOf(context, { suspended: [...context.suspended, scope.transaction] });
    return readOutside(aside, issued, (error) => error);
  }
  return runInScope(context, scope, issued);
}

/** An application's own transaction with none around it means what it would without us. Migrations count on that. */
function mayCommitImplicitly({ engine, scope }: TransactionContext): boolean {
  return !engine.onBegin && (!scope || (scope.isTopLevel && scope.transaction.attempt.isOwn === true));
}

/** An existing application expects a stream to have its own connection, so that it can write meanwhile or reply with it. */
function mayStreamAside(
  { engine, block }: TransactionContext,
  scope: Scope<Transaction>,
  statement: Statement,
): boolean {
  const { root, writes, options, attempt } = scope.transaction;
  const isUndeclared = scope === root && !attempt.isOwn && (block?.isQuiet ?? true) && options.isolation === undefined;
  const isPlainRead = statement.effect === 'read' && !statement.needsReadWrite;
  return engine.policy.streamsAside && isUndeclared && isPlainRead && writes === 0;
}

/** The pool that a statement may use before its transaction has begun. */
export function earlyPoolOf(
  { engine, statementOptions, isAftermath }: TransactionContext,
  { statement, values, isStream }: Omit<Issued<unknown>, 'send'>,
): QueuedStatement<unknown>['early'] {
  if (statement.effect !== 'read' || isStream || statementOptions.begin === 'first-statement') return undefined;
  const isEarly = engine.policy.readsAsAutocommit
    ? !statement.locks && !statement.isBatch && !statement.needsReadWrite && !statement.dependsOnMode
    : statement.isPortable && (engine.options.driver?.dialect === 'mysql' || !holdsClockWord(values));
  if (!isEarly) return undefined;
  return isAftermath ? 'primary' : (statementOptions.readsFrom ?? 'primary');
}

/** To PostgreSQL a parameter such as 'now' is the time at which the transaction began. */
function holdsClockWord(value: unknown): boolean {
  return typeof value === 'string' ? namesTheClock(value) : Array.isArray(value) && value.some(holdsClockWord);
}

/** In a savepoint PostgreSQL takes SET TRANSACTION only if it changes nothing, so BEGIN must have said the same. */
export function anticipate({ isolation, command }: Statement, scope: Scope<Transaction>): void {
  const { transaction } = scope;
  const isForThis = command?.kind === 'set-transaction' && transaction.lease.driver.dialect !== 'mysql';
  if (isForThis && scope instanceof OwnTransaction) scope.amend(command.modes);
  else if (isolation) transaction.isolation.raise(isolation);
}

function runInScope<T>(context: TransactionContext, scope: Scope<Transaction>, issued: Issued<T>): Promise<T> {
  const { readOnly, block } = context;
  const { statement, values } = issued;
  const isRead = statement.effect === 'read';
  if (readOnly !== undefined && statement.effect === 'write' && !statement.changesNoRows) {
    throw new ReadOnlyError(readOnly, quote(statement.sql));
  }
  if (!isRead) anticipate(statement, scope);
  const own = statement.leavesLocalState ? OwnTransaction.around(scope) : undefined;
  let send = own ? own.follow(statement, values, issued.send) : issued.send;
  const { command } = statement;
  if (command?.kind === 'set-transaction' && command.modes.readOnly && scope instanceof OwnTransaction) {
    send = scope.followReadOnly(send);
  }
  const failsAlone = context.statementOptions.onStatementError === 'continue';
  const counts = block !== undefined && (!isRead || restsOnReads(context, scope.transaction));
  if (counts) noteWrite(context);
  const early = earlyPoolOf(context, issued);
  const elsewhere = isRead ? () => routeLate(context, issued) : undefined;
  const running = scope.execute({ statement, values, send, early, failsAlone, elsewhere });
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

function routeLate<T>(late: TransactionContext, issued: Issued<T>): Promise<T> {
  const { effect, sql } = issued.statement;
  const { name, undoing } = late.scope as Scope;
  // A query that may write goes with the rest of its block. After a rollback it can still run as a read.
  const isOnlyRead = effect === 'unsure' && undoing !== undefined;
  const { context, follows } = destinationOf(late, quote(sql), effect === 'read' || isOnlyRead);
  if (!follows && isOnlyRead) throw new TransactionEndedError(name, quote(sql));
  if (!follows) return route(context, issued);
  // Refused at once, the error has the caller's line.
  if (effect === 'write' && context.engine.options.late !== 'allow') {
    throw new TransactionEndedError(follows.name, quote(sql), BARE_WRITE);
  }
  const run = (): Promise<T> => runAfter(follows, !undoing && follows.outcome === 'committed', context, issued);
  return follows.ended()?.then(run) ?? run();
}

function runAfter<T>(ended: Transaction, isKept: boolean, context: TransactionContext, issued: Issued<T>): Promise<T> {
  const { effect, control, sql } = issued.statement;
  const { options, onBegin } = context.engine;
  const refusal = (): Error => new TransactionEndedError(ended.name, quote(sql), isKept ? BARE_WRITE : undefined);
  if (isKept && options.late === 'allow' && context.readOnly === undefined) {
    if (control && onBegin) throw refusalOf(control, sql);
    return writeOutside(context, issued);
  }
  if (effect === 'write' || options.outside === 'error') throw refusal();
  return readOutside(context, issued, refusal);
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
