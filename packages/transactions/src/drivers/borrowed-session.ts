import type { Readable } from 'node:stream';
import type { View } from './view.js';
import { type OpenRows, type Send, type Sender, type ViewSender } from './sender.js';

/**
 * What stands behind a borrowed client. Libraries borrow it at once and send their statement some ticks later, so until
 * then it keeps the transaction from committing without that statement.
 */
export class BorrowedSession implements Sender {
  #letGo: (() => void) | undefined;

  constructor(private readonly pool: ViewSender) {
    this.#letGo = pool.view.expect('a client that was borrowed from the TransactionalPool and not released');
  }

  get view(): View {
    return this.pool.view;
  }

  send<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    return this.queued(this.pool.send(sql, send, values));
  }

  stream(sql: string, open: OpenRows, isPiped: () => boolean): Promise<Readable> {
    return this.queued(this.pool.stream(sql, open, isPiped));
  }

  release(): void {
    this.queued(undefined);
  }

  /** Ends the wait, now that `sent` is in the queue. */
  queued<T>(sent: T): T {
    this.#letGo?.();
    this.#letGo = undefined;
    return sent;
  }
}
