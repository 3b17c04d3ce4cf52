import type { TransactionDriver } from '../driver.interface.js';
import type { ServerConnection } from '../server-connection.interface.js';
import { ConnectionLostError } from '../transaction.errors.js';
import { Lease, type LeaseSource, type Pin } from './lease.js';
import { Mutex } from './mutex.js';

/** One real connection that serves one lease after another, as the client that an application has borrowed does. */
export class PinnedConnection implements Pin {
  isReleased = false;
  readonly #mutex = new Mutex();
  #real: Lease | undefined;

  constructor(private readonly source: LeaseSource) {}

  async lend(driver: TransactionDriver): Promise<ServerConnection> {
    await this.#mutex.acquireUnlimited();
    try {
      const lease = this.#real ?? new Lease(this.source, driver);
      if (!this.#real) await lease.acquire({ name: 'a borrowed client' });
      this.#real = lease;
      if (!lease.connection) throw lease.broken ?? new Error('The client was released.');
      return lease.connection;
    } catch (error) {
      this.#mutex.release();
      throw error;
    }
  }

  takeBack(discard: boolean): void {
    const cause = discard && new Error('A statement left the connection of a borrowed client in doubt.');
    if (cause) this.#real?.abandon(new ConnectionLostError(this.source.dataSource, cause));
    this.#mutex.release();
  }

  /** Gives the connection back to its pool, once what has been asked of it is done. */
  release(discard: boolean): void {
    this.isReleased = true;
    const giveBack = (): void => {
      this.#real?.release(discard);
      this.#mutex.release();
    };
    if (this.#mutex.tryAcquire()) giveBack();
    else void this.#mutex.acquireUnlimited().then(giveBack);
  }
}
