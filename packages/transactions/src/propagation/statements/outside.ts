import { markRefusal } from '../../../../common/src/index.js';
import { Catalog } from '../../connection/catalog.js';
import { Lease, type Send } from '../../connection/lease.js';
import { adviceOutside, NoTransactionError, quote, ReadOnlyError } from '../../transaction.errors.js';
import { type QueuedStatement, traceToCaller } from '../../transaction/sending/queued-statement.js';
import type { TransactionContext } from '../context.js';
import { newTransaction } from '../blocks/entrance.js';

const UNGUARDED = Symbol('unguarded');

/** Makes the error for a write that the database has refused. */
type OnWrite = (error: Error) => Error;

export function mayWrite({ engine, scope, autocommit, readOnly }: TransactionContext, isRead = false): boolean {
  if (readOnly !== undefined) return false;
  if (scope) return !scope.transaction.options.readOnly;
  return autocommit || engine.options.outside === 'allow' || (!isRead && engine.isFixture?.() === true);
}

/** Why `step` may not run where there is no transaction. */
export function refusalOutside({ engine, readOnly }: TransactionContext, step: string): Error {
  if (readOnly !== undefined) return new ReadOnlyError(readOnly, step);
  return new NoTransactionError(step, engine.dataSource, engine.options);
}

/** Runs a statement where there is no transaction, or throws because it may not. */
export function runOutside<T>(context: TransactionContext, queued: QueuedStatement<T>): Promise<T> {
  const { engine, autocommit, readOnly, pin } = context;
  const { sql, effect, needsSession, changesSession, changesNoRows } = queued.statement;
  if (engine.options.outside === 'error' && !autocommit && !engine.isFixture?.())
    throw refusalOutside(context, quote(sql));
  const setsUpSession = pin !== undefined && (needsSession || (changesSession && changesNoRows));
  if (setsUpSession || mayWrite(context, effect === 'read')) return writeOutside(context, queued);
  if (effect === 'write') throw refusalOutside(context, quote(sql));
  return readOutside(context, queued, (error) => {
    const advice = readOnly ? `${readOnly} is read-only.` : adviceOutside(engine.options);
    error.message += `\nThis query writes, which it may not do here. ${advice}`;
    markRefusal(error);
    return error;
  });
}

/** Runs a statement that commits by itself. */
export function writeOutside<T>(context: TransactionContext, queued: QueuedStatement<T>): Promise<T> {
  const { engine, tenancy } = context;
  const needsSetUp = engine.runsOnBegin(tenancy) || engine.settingsFor(tenancy) !== undefined;
  return needsSetUp ? inShortTransaction(context, queued, false) : onPool(context, queued.send);
}

/** Runs a query in such a way that the database decides whether it writes. */
export async function readOutside<T>(
  context: TransactionContext,
  queued: QueuedStatement<T>,
  onWrite: OnWrite,
): Promise<T> {
  const { statement, values } = queued;
  const send: Send<T> = (connection, lease) =>
    Promise.resolve(queued.send(connection, lease)).catch((error: unknown) => {
      throw connection.isRefusedWrite?.(error) ? onWrite(error as Error) : error;
    });
  if (statement.needsReadWrite) return await runAndUndo(context, queued);
  if (statement.effect === 'read' && !context.engine.runsOnBegin(context.tenancy)) {
    const result = await readIfGuarded(context, { statement, send });
    if (result !== UNGUARDED) return result;
  }
  return await inShortTransaction(context, { statement, values, send }, true);
}

async function readIfGuarded<T>(
  context: TransactionContext,
  { statement, send }: QueuedStatement<T>,
): Promise<T | typeof UNGUARDED> {
  const { engine, tenancy, suspended, pin } = context;
  const options = { refuseWrites: true, settings: engine.settingsFor(tenancy) };
  const catalog = Catalog.of(engine.driverFor(tenancy));
  let mustAsk = false;
  const attempt: Send<T | typeof UNGUARDED> = (connection, lease) => {
    const guarded = connection.readAlone?.(() => send(connection, lease), options);
    if (guarded || options.settings) return guarded ?? Promise.resolve(UNGUARDED);
    // Where the server cannot be asked, as with a driver of the user's own, the text is all there is to go by.
    if (!connection.survey) return send(connection, lease);
    const verdict = statement.isPortable ? catalog.verdictOn(engine, statement.relations) : 'other';
    // A borrowed client may have the only connection of the pool.
    mustAsk = verdict === undefined && !pin;
    return verdict === 'plain' ? send(connection, lease) : Promise.resolve(UNGUARDED);
  };
  const result = await onPool(context, attempt);
  if (!mustAsk) return result;
  await catalog.ask(engine, statement.relations, suspended);
  return await onPool(context, attempt);
}

function inShortTransaction<T>(context: TransactionContext, queued: QueuedStatement<T>, readOnly: boolean): Promise<T> {
  const options = { isolation: undefined, readOnly, timeout: undefined };
  const transaction = newTransaction(context, { name: quote(queued.statement.sql), options });
  return transaction.run(() => transaction.root.execute(queued));
}

/** For a read that a read-only transaction would refuse. */
async function runAndUndo<T>(context: TransactionContext, { statement, send }: QueuedStatement<T>): Promise<T> {
  let read: { result: T } | undefined;
  const sendAndFail: Send<never> = async (connection, lease) => {
    read = { result: await send(connection, lease) };
    throw new Error('A read outside any transaction keeps nothing.');
  };
  return await inShortTransaction(context, { statement, send: sendAndFail }, false).catch((error: unknown) => {
    if (!read) throw error;
    return read.result;
  });
}

function onPool<T>({ engine, tenancy, suspended, pin, origin }: TransactionContext, send: Send<T>): Promise<T> {
  const lease = new Lease(engine, engine.driverFor(tenancy));
  return lease.acquireAndRun({ name: origin?.execution.name, suspended, pin }, send).then(
    (result) => {
      lease.release(false);
      return result;
    },
    (error: unknown) => {
      traceToCaller(error, lease.driver);
      lease.releaseAfter(error);
      throw error;
    },
  );
}
