import { PassThrough, pipeline, type Readable } from 'node:stream';
import { isRefusal } from '../../../common/src/index.js';
import type { OpenRows, Sender } from './sender.js';

/** Under this key, a driver's stream has the stream that a library feeds from it. */
const READER = Symbol.for('nest-execution.reader');

interface Relayed {
  /** What the caller reads, if it is not the relay itself. */
  readonly front?: Readable;
  readonly highWaterMark?: number;
}

/** A stream of rows for a caller that cannot wait for it to open. Destroying it gives the turn back. */
export function relay(sender: Sender, sql: string, open: OpenRows, { front, highWaterMark }: Relayed = {}): Readable {
  const rows = new PassThrough({ objectMode: true, highWaterMark });
  const given = front ?? rows;
  // A reader that has walked away must not turn the end of the transaction into an uncaught exception.
  for (const stream of [rows, given]) stream.on('error', () => {});

  function isPiped(): boolean {
    const reader: Readable = Reflect.get(given, READER) ?? given;
    return !reader.destroyed && reader.listenerCount('data') > 0;
  }

  sender.stream(sql, open, isPiped).then(
    (source) => (rows.destroyed ? source.destroy() : pipeline(source, rows, () => {})),
    (error: Error) => rows.destroy(error),
  );
  return rows;
}

/** Has a library's stream, into which it is about to pipe a driver's, count as what the application reads. */
export function standsForReader(stream: Readable): void {
  stream.once('pipe', (source: Readable) => Reflect.set(source, READER, stream));
  // An error that is only emitted is lost on a reader who comes later, and would wait for ever.
  stream.on('error', (error) => isRefusal(error) && stream.destroy(error));
}
