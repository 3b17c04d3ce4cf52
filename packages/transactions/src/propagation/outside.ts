import { markRefusal } from '../../../common/src/index.js';
import { Catalog } from '../connection/catalog.js';
import { Lease, type Send } from '../connection/lease.js';
import type { Statement } from '../sql/statement.js';
import { adviceOutside, NoTransactionError, quote, ReadOnlyError } from '../transaction.errors.js';
import { traceToCaller } from '../transaction/queued-statement.js';
import type { TransactionContext } from './context.js';
import { newTransaction } from './entrance.js';

const UNGUARDED = Symbol('unguarded');

/** Makes the error for a write that the database has refused. */
type OnWrite = (error: Error) => Error;

export function mayWrite({ engine, scope, autocommit, readOnly }: TransactionContext): boolean {
  if (readOnly !== undefined) return false;
  return scope ? !scope.transaction.options.readOnly : autocommit || engine.options.outside === 'allow';
}

/** Why `step` may not run where there is no transaction. */
export function refusalOutside({ engine, readOnly }: TransactionContext, step: string): Error {
  if (readOnly !== undefined) return new ReadOnlyError(readOnly, step);
  return new NoTransactionError(step, engine.dataSource, engine.options);
}

/** Runs a statement where there is no transaction, or throws because it may not. */
export function runOutside<T>(context: TransactionContext, statement: Statement, send: Send<T>): Promise<T> {
  const { engine, autocommit, readOnly } = context;
  if (engine.options.outside === 'error' && !autocommit) throw refusalOutside(context, quote(statement.sql));
  if (mayWrite(context)) return writeOutside(context, statement, send);
  if (statement.effect === 'write') throw refusalOutside(context, quote(statement.sql));
  return readOutside(context, statement, send, (error) => {
    const advice = readOnly ? `${readOnly} is read-only.` : adviceOutside(engine.options.always ?? false);
    error.message += `\nThis query writes, which it may not do here. ${advice}`;
    markRefusal(error);
    return error;
  });
}

/** Runs a statement that commits by itself. */
export function writeOutside<T>(context: TransactionContext, statement: Statement, send: Send<T>): Promise<T> {
  return context.engine.onBegin
    ? inShortTransaction(context, statement, send, false)
    : onPool(context, (lease) => lease.run(send));
}

/** Runs a query in such a way that the database decides whether it writes. */
export async function readOutside<T>(
  context: TransactionContext,
  statement: Statement,
  send: Send<T>,
  onWrite: OnWrite,
): Promise<T> {
  const checked: Send<T> = async (connection, lease) => {
    try {
      return await send(connection, lease);
    } catch (error) {
      throw connection.isRefusedWrite?.(error) ? onWrite(error as Error) : error;
    }
  };
  if (statement.needsReadWrite) return await runAndUndo(context, statement, send);
  if (statement.effect === 'read' && !context.engine.onBegin) {
    const result = await onPool(context, (lease) => readIfGuarded(lease, statement, checked));
    if (result !== UNGUARDED) return result;
  }
  return await inShortTransaction(context, statement, checked, true);
}

async function readIfGuarded<T>(lease: Lease, statement: Statement, send: Send<T>): Promise<T | typeof UNGUARDED> {
  const result = await lease.run<T | typeof UNGUARDED>(
    (connection) =>
      connection.readAlone?.(() => send(connection, lease), { refuseWrites: true }) ?? Promise.resolve(UNGUARDED),
  );
  if (result !== UNGUARDED) return result;
  // Where the server cannot be asked, as with a driver of the user's own, the text is all there is to go by.
  const canAsk = lease.connection?.survey !== undefined;
  const isSafe = !canAsk || (statement.isPortable && (await Catalog.of(lease.driver).ask(lease, statement.relations)));
  return isSafe ? await lease.run(send) : UNGUARDED;
}

function inShortTransaction<T>(
  context: TransactionContext,
  statement: Statement,
  send: Send<T>,
  readOnly: boolean,
): Promise<T> {
  const options = { isolation: undefined, readOnly, timeout: undefined };
  const transaction = newTransaction(context, { name: quote(statement.sql), options });
  return transaction.run(() => transaction.root.execute({ statement, send }));
}

/** For a read that a read-only transaction would refuse. */
async function runAndUndo<T>(context: TransactionContext, statement: Statement, send: Send<T>): Promise<T> {
  let read: { result: T } | undefined;
  const sendAndFail: Send<never> = async (connection, lease) => {
    read = { result: await send(connection, lease) };
    throw new Error('A read outside any transaction keeps nothing.');
  };
  return await inShortTransaction(context, statement, sendAndFail, false).catch((error: unknown) => {
    if (!read) throw error;
    return read.result;
  });
}

async function onPool<T>(
  { engine, tenancy, suspended }: TransactionContext,
  use: (lease: Lease) => Promise<T>,
): Promise<T> {
  const lease = new Lease(engine, engine.driverFor(tenancy));
  await lease.acquire({ suspended });
  try {
    return await use(lease);
  } catch (error) {
    traceToCaller(error, lease.driver);
    lease.releaseAfter(error);
    throw error;
  } finally {
    lease.release(false);
  }
}
