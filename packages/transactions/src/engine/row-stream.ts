import { finished, PassThrough, type Readable } from 'node:stream';
import type { DriverConnection } from '../driver.interface.js';
import { quote, TransactionEndedError } from '../transaction.errors.js';
import type { Send } from './lease.js';

/**
 * Runs a stream as one long statement. The reader gets a stream of ours, so that the database's errors can be told from
 * the reader's, and so that it ends even where the driver's stream would wait for ever on a dead connection.
 */
export function streamRows(
  sql: string,
  open: (connection: DriverConnection) => Readable | Promise<Readable>,
  execute: (send: Send<void>) => Promise<void>,
): Promise<Readable> {
  return new Promise((resolve, reject) => {
    let rows: PassThrough | undefined;
    const send: Send<void> = async (connection, lease) => {
      const source = await open(connection);
      const output = (rows = new PassThrough({ objectMode: true }));
      // A reader that has walked away must not turn the end of the transaction into an uncaught exception.
      output.on('error', () => {});
      output.once('close', () => source.destroy());
      lease.interrupt = () => {
        output.destroy(lease.broken ?? new TransactionEndedError('this stream', `the rest of ${quote(sql)}`));
      };
      resolve(output);
      source.pipe(output, { end: false });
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
