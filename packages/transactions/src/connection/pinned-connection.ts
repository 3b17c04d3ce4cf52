import type { TransactionDriver } from '../driver.interface.js';
import type { ServerConnection } from '../server-connection.interface.js';
import { sendToolQuery } from '../servers/session/tool-query.js';
import { ConnectionLostError } from '../transaction.errors.js';
import { Lease, type LeaseSource, type Pin } from './lease.js';
import { Mutex } from './mutex.js';

// pg reads `text`, and mysql2 `sql`.
const PROBE = { text: 'SELECT 1', sql: 'SELECT 1' };

/** One real connection that serves one lease after another, as the client that an application has borrowed does. */
export class PinnedConnection implements Pin {
  isReleased = false;
  readonly #mutex = new Mutex();
  #real: Lease | undefined;
  /** Whether a statement has failed with no answer from the server. */
  #isInDoubt = false;

  constructor(private readonly source: LeaseSource) {}

  async lend(driver: TransactionDriver): Promise<ServerConnection> {
    await this.#mutex.acquireUnlimited();
    try {
      const lease = this.#real ?? new Lease(this.source, driver);
      if (!this.#real) await lease.acquire({ name: 'a borrowed client' });
      this.#real = lease;
      if (this.#isInDoubt) await this.#examine(lease);
      if (!lease.connection) throw lease.broken ?? new Error('The client was released.');
      return lease.connection;
    } catch (error) {
      this.#mutex.release();
      throw error;
    }
  }

  takeBack(discard: boolean): void {
    this.#isInDoubt ||= discard;
    // Its locks must not wait for the next statement.
    if (discard && this.#real?.connection?.isInTransaction?.()) this.#giveUp();
    this.#mutex.release();
  }

  /** Gives the connection back to its pool, once what has been asked of it is done. */
  release(discard: boolean): void {
    this.isReleased = true;
    const giveBack = (): void => {
      this.#real?.release(discard || this.#isInDoubt);
      this.#mutex.release();
    };
    if (this.#mutex.tryAcquire()) giveBack();
    else void this.#mutex.acquireUnlimited().then(giveBack);
  }

  /** The failure may have been the client's own, as for a parameter that it cannot send, which harms no session. */
  async #examine(lease: Lease): Promise<void> {
    const isIdle = await lease
      .runBriefly((connection) => sendToolQuery(connection, PROBE, undefined))
      .then(
        () => lease.connection?.isInTransaction?.() !== true,
        () => false,
      );
    if (isIdle) this.#isInDoubt = false;
    else this.#giveUp();
  }

  #giveUp(): void {
    const cause = new Error('A statement left the connection of a borrowed client in doubt.');
    this.#real?.abandon(new ConnectionLostError(this.source.dataSource, cause));
  }
}
