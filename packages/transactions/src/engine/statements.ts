import { controlIn, effectOf, isPlainRead } from '../sql/statement-kind.js';
import { NoTransactionError, quote, ReadOnlyError, UnsupportedOperationError } from '../transaction.errors.js';
import { noteWrite } from './block.js';
import type { SendFirst } from './first-statement.js';
import type { Frame } from './frame.js';
import { Lease, type Send } from './lease.js';
import { Transaction } from './transaction.js';

/** Sends a statement where `frame` says it belongs, or throws because it belongs nowhere. */
export function route<T>(frame: Frame, sql: string, send: Send<T>, sendFirst?: SendFirst<T>): Promise<T> {
  const { engine, scope, readOnly } = frame;
  const { dialect } = engine.driverFor(frame.tenancy);
  const control = controlIn(sql, dialect);
  if (control === 'explicit' || (control && (scope || engine.onBegin))) throw refusalOf(control, sql);
  if (!scope) return runOutside(frame, sql, send);

  if (readOnly !== undefined && effectOf(sql, dialect) === 'write') throw new ReadOnlyError(readOnly, quote(sql));
  if (frame.block && !isPlainRead(sql)) noteWrite(frame);
  return scope.execute(sql, send, sendFirst);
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

/** Why `step` may not run where there is no transaction. */
export function refusalOutside({ engine, readOnly }: Frame, step: string): Error {
  return readOnly === undefined ? new NoTransactionError(step, engine.dataSource) : new ReadOnlyError(readOnly, step);
}

function runOutside<T>(frame: Frame, sql: string, send: Send<T>): Promise<T> {
  const { engine, autocommit } = frame;
  if (engine.outside === 'error' && !autocommit) throw refusalOutside(frame, quote(sql));

  const readOnly = !engine.mayWrite(frame);
  const effect = readOnly ? effectOf(sql, engine.driverFor(frame.tenancy).dialect) : undefined;
  if (effect === 'write') throw refusalOutside(frame, quote(sql));
  if (effect !== 'unsure' && !engine.onBegin) return runOnPool(frame, send);

  const transaction = new Transaction(frame, quote(sql), { isolation: undefined, readOnly, timeout: undefined });
  return transaction.run(() => transaction.root.execute(sql, send), false) as Promise<T>;
}

async function runOnPool<T>(frame: Frame, send: Send<T>): Promise<T> {
  const { engine } = frame;
  const lease = new Lease(engine, engine.driverFor(frame.tenancy));
  await engine.acquire(lease, frame, false);
  try {
    return await lease.run(send);
  } catch (error) {
    lease.release(lease.driver.classify(error) === 'other');
    throw error;
  } finally {
    lease.release(false);
  }
}
