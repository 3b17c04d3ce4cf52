import type { Lease, Send } from '../../connection/lease.js';
import type { ServerConnection } from '../../server-connection.interface.js';
import { type LockKey, type SessionLocks, sessionToolsFor } from '../../servers/session/index.js';
import { changesSession, type Statement } from '../../sql/statement.js';

/** What a transaction has put in its connection's session, where no COMMIT or ROLLBACK takes it away. */
export class SessionState {
  #locks: SessionLocks | undefined;
  #keys: Set<string> | undefined;
  #isChanged = false;
  #isSoiled = false;

  /** Whether later statements of the same work need this session. */
  get isNeeded(): boolean {
    return this.#isChanged || this.holdsLocks;
  }

  get holdsLocks(): boolean {
    return this.#locks?.mayHold ?? false;
  }

  /** Whether the application's own reset of a setting may have been refused or undone. */
  get isSoiled(): boolean {
    return this.#isSoiled;
  }

  /** Hears of a statement that is about to be sent, and gives what sends it. */
  follow<T>(statement: Statement, values: unknown, hasWritten: boolean, send: Send<T>): Send<T> {
    this.#isChanged ||= changesSession(statement, values);
    if (!statement.usesSessionLocks) return send;
    return async (connection, lease) => {
      await this.#locksOn(lease).before(connection, statement, values, hasWritten);
      return await send(connection, lease);
    };
  }

  /** Whether `lock` has taken `key` before. */
  holds(key: LockKey): boolean {
    return this.#keys?.has(String(key)) ?? false;
  }

  async lock(connection: ServerConnection, lease: Lease, key: LockKey, timeout: number): Promise<boolean> {
    const isTaken = await this.#locksOn(lease).lock(connection, key, timeout);
    if (isTaken) (this.#keys ??= new Set()).add(String(key));
    return isTaken;
  }

  noteRollback(): void {
    this.#isSoiled ||= this.#isChanged;
  }

  /** For after the transaction. A connection that may still hold a lock is discarded. */
  async releaseLocks(lease: Lease): Promise<void> {
    await lease
      .runBriefly((connection) => this.#locksOn(lease).releaseAll(connection))
      .catch((error: Error) => lease.abandon(error));
  }

  #locksOn({ driver, connection }: Lease): SessionLocks {
    return (this.#locks ??= new (sessionToolsFor(driver.dialect, connection as never).SessionLocks)());
  }
}
