import { finished, PassThrough, type Readable } from 'node:stream';
import type { DriverConnection } from '../driver.interface.js';
import { quote, TransactionEndedError } from '../transaction.errors.js';
import type { Send } from './lease.js';

export const READ_OR_HOLD =
  'Read the stream to its end before returning, or put @HoldExecution() on a handler that answers with it.';

/**
 * Runs a stream as one long statement. The reader gets a stream of ours, so that the database's errors can be told from
 * the reader's, and so that it ends even where the driver's stream would wait for ever on a dead connection.
 */
export function streamRows(
  sql: string,
  open: (connection: DriverConnection) => Readable | Promise<Readable>,
  execute: (send: Send<void>) => Promise<void>,
  isPiped?: () => boolean,
): Promise<Readable> {
  return new Promise((resolve, reject) => {
    let rows: PassThrough | undefined;
    const send: Send<void> = async (connection, lease) => {
      const source = await open(connection);
      const output = (rows = new PassThrough({ objectMode: true }));
      // A reader that has walked away must not turn the end of the transaction into an uncaught exception.
      output.on('error', () => {});
      output.once('close', () => source.destroy());
      const stream = (lease.stream = {
        movedAt: performance.now(),
        get isPiped(): boolean {
          return isPiped ? isPiped() : output.listenerCount('data') > 0;
        },
        cut(): void {
          const rest = `the rest of ${quote(sql)}`;
          output.destroy(lease.broken ?? new TransactionEndedError('this stream', rest, READ_OR_HOLD));
        },
      });
      resolve(output);
      source.pipe(output, { end: false });
      source.on('data', () => (stream.movedAt = performance.now()));
      await new Promise<void>((done, fail) => {
        finished(source, (error) => (error && error.code !== 'ERR_STREAM_PREMATURE_CLOSE' ? fail(error) : done()));
      });
    };
    execute(send).then(
      () => rows?.end(),
      (error: unknown) => (rows ? rows.destroy(error as Error) : reject(error)),
    );
  });
}
