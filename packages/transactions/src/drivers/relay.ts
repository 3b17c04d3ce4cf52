import { PassThrough, pipeline, type Readable } from 'node:stream';
import { isRefusal } from '../../../common/src/index.js';
import type { DriverConnection } from '../driver.interface.js';
import type { View } from './blocks.js';

/** Under this key, a driver's stream has the stream that a library feeds from it. */
const READER = Symbol.for('nest-execution.reader');

interface Relayed {
  /** What the caller reads, if it is not the relay itself. */
  readonly front?: Readable;
  readonly highWaterMark?: number;
}

/** A stream of rows for a caller that cannot wait for it to open. Destroying it gives the turn back. */
export function relay(
  view: View,
  sql: string,
  open: (connection: DriverConnection) => Readable,
  { front, highWaterMark }: Relayed = {},
): Readable {
  const rows = new PassThrough({ objectMode: true, highWaterMark });
  const given = front ?? rows;
  // A reader that has walked away must not turn the end of the transaction into an uncaught exception.
  for (const stream of [rows, given]) stream.on('error', () => {});

  function isPiped(): boolean {
    const reader: Readable = Reflect.get(given, READER) ?? given;
    return !reader.destroyed && reader.listenerCount('data') > 0;
  }

  // The end of a transaction can cut only a stream that has opened.
  const opened = view.expect('a stream that is opening');
  view
    .stream(sql, open, isPiped)
    .finally(opened)
    .then(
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
