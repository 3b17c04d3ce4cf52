import { Readable } from 'node:stream';
import type { DriverConnection } from '../../driver.interface.js';
import type { PostgresConnection } from '../../servers/postgres.connection.js';
import { scanStatement } from '../../sql/statement.js';
import { relay } from '../relay.js';
import type { Sender } from '../sender.js';

type Done<T> = (error: Error | null | undefined, value?: T, result?: unknown) => void;

/** The `Cursor` of pg-cursor, which is also what a `QueryStream` reads from. */
interface Cursor {
  readonly text: string;
  readonly _result?: unknown;
  read(count: number, done?: Done<unknown[]>): unknown;
  close(done?: Done<void>): unknown;
}

/** The cursor of a `Cursor` or a `QueryStream`. */
export function cursorOf(query: object): Cursor | undefined {
  const cursor = ('cursor' in query ? query.cursor : query) as Cursor | undefined;
  return typeof cursor?.text === 'string' && typeof cursor.read === 'function' && typeof cursor.close === 'function'
    ? cursor
    : undefined;
}

/**
 * Runs a cursor or a `QueryStream` as a stream of the engine, and returns it at once as pg does. Its reader gets the
 * rows back from the engine, so that a refusal or an early end reaches it as an error.
 */
export function submitCursor(sender: Sender, query: object, cursor: Cursor): object {
  const source = new CursorRows(cursor);
  const open = (connection: DriverConnection): Readable => {
    (connection as PostgresConnection).client.query(query as never);
    return source;
  };
  const rows = relay(sender, cursor.text, open, { front: query instanceof Readable ? query : undefined });
  const iterator = rows[Symbol.asyncIterator]();

  async function take(count: number): Promise<unknown[]> {
    source.ask(count);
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

/** The rows of a cursor. Fetching a row may lock it or call a function, so only a plain read is fetched unasked. */
class CursorRows extends Readable {
  readonly #cursor: Pick<Cursor, 'read' | 'close'>;
  readonly #readsAhead: boolean;
  #batchSize = 100;
  #isAsked = false;
  #hasRoom = false;

  constructor(cursor: Cursor) {
    super({ objectMode: true });
    const { effect, needsReadWrite } = scanStatement(cursor.text, 'postgres');
    this.#cursor = { read: cursor.read.bind(cursor), close: cursor.close.bind(cursor) };
    this.#readsAhead = effect === 'read' && !needsReadWrite;
  }

  ask(count: number): void {
    this.#batchSize = count;
    this.#isAsked = true;
    this.#fetch();
  }

  override _read(): void {
    this.#hasRoom = true;
    this.#fetch();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (error) done(error);
    else this.#cursor.close(() => done(null));
  }

  #fetch(): void {
    if (!this.#hasRoom || !(this.#isAsked || this.#readsAhead) || this.destroyed) return;
    const count = this.#batchSize;
    this.#hasRoom = this.#isAsked = false;
    this.#cursor.read(count, (error, batch = []) => {
      if (error) return void this.destroy(error);
      for (const row of batch) this.push(row);
      if (batch.length < (count || Infinity)) this.push(null);
    });
  }
}
