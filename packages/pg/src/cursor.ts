import { Readable } from 'node:stream';
import type { ClientBase, Submittable } from 'pg';
import { relay, type View } from '../../transactions/src/drivers/index.js';
import type { PostgresConnection } from '../../transactions/src/extension.js';
import { type DriverConnection, UnsupportedOperationError } from '../../transactions/src/index.js';

type Done<T> = (error: Error | null | undefined, value?: T, result?: unknown) => void;

/** The `Cursor` of pg-cursor, which is also what a `QueryStream` reads from. */
interface Cursor {
  readonly text: string;
  readonly _result?: unknown;
  read(count: number, done?: Done<unknown[]>): unknown;
  close(done?: Done<void>): unknown;
}

/**
 * Runs a cursor or a `QueryStream` as a stream of the engine, and returns it at once as pg does. Its reader gets the
 * rows back from the engine, so that a refusal or an early end reaches it as an error.
 */
export function submitCursor(view: View, query: object): object {
  const cursor = ('cursor' in query ? query.cursor : query) as Cursor;
  if (typeof cursor?.text !== 'string' || typeof cursor.read !== 'function') {
    throw new UnsupportedOperationError(
      `A TransactionalPool cannot run a ${query.constructor.name}: it takes SQL, a Cursor or a QueryStream.\n` +
        'Give this code a pool of its own.',
    );
  }
  const stock = { read: cursor.read.bind(cursor), close: cursor.close.bind(cursor) };
  let batchSize = 100;
  function open(connection: DriverConnection): Readable {
    (connection as PostgresConnection<ClientBase>).client.query(query as Submittable);
    return rowsOf(stock, () => batchSize);
  }
  const rows = relay(view, cursor.text, open, { front: query instanceof Readable ? query : undefined });
  const iterator = rows[Symbol.asyncIterator]();

  async function take(count: number): Promise<unknown[]> {
    batchSize = count;
    const batch: unknown[] = [];
    // As for pg-cursor, a count of 0 asks for every row.
    while (batch.length < (count || Infinity)) {
      const { done, value } = await iterator.next();
      if (done) break;
      batch.push(value);
    }
    return batch;
  }

  let reading: Promise<unknown> = Promise.resolve();
  cursor.read = (count, done) => {
    const batch = reading.then(() => take(count));
    reading = batch;
    return done ? void batch.then((taken) => done(null, taken, cursor._result), done) : batch;
  };
  cursor.close = (done) => {
    rows.destroy();
    return done ? process.nextTick(done) : Promise.resolve();
  };
  return query;
}

function rowsOf(cursor: Pick<Cursor, 'read' | 'close'>, batchSize: () => number): Readable {
  return new Readable({
    objectMode: true,
    read() {
      cursor.read(batchSize(), (error, batch = []) => {
        if (error) return void this.destroy(error);
        for (const row of batch) this.push(row);
        if (batch.length === 0) this.push(null);
      });
    },
    destroy: (error, done) => (error ? done(error) : cursor.close(() => done(null))),
  });
}
