import type { ClientBase, Pool } from 'pg';
import {
  classifyPostgresError,
  guardPostgresPool,
  logFailure,
  PostgresConnection,
} from '../../transactions/src/extension.js';
import type { ConnectOptions, ForeignTransaction, TransactionDriver } from '../../transactions/src/index.js';
import { ConnectionAttempts } from '../../transactions/src/servers/postgres-pool.js';

/** The driver for a `pg` pool. */
export class PgDriver implements TransactionDriver<PostgresConnection> {
  readonly defaultIsolation = 'READ COMMITTED';
  readonly classify = classifyPostgresError;
  readonly pools: readonly Pool[];
  readonly #clients = new WeakSet<object>();
  readonly #attempts = new ConnectionAttempts();

  constructor(
    private readonly primary: Pool,
    private readonly replica: Pool = primary,
  ) {
    this.pools = [...new Set([primary, replica])];
    for (const pool of this.pools) {
      guardPostgresPool(pool);
      this.#attempts.watch(pool);
      pool.on('acquire', (client) => this.#clients.add(client));
      // Without a listener, the loss of an idle connection ends the process.
      if (pool.listenerCount('error') === 0) pool.on('error', (error) => logIdleLoss(error));
    }
  }

  connect({ replica, onLost, timeout }: ConnectOptions): Promise<PostgresConnection> {
    const checkout = (replica ? this.replica : this.primary).connect();
    return this.#attempts.waitFor(checkout, timeout, (client) => {
      return new PostgresConnection(client, {
        release: (discard) => client.release(discard),
        onLost,
        replica,
        timeout,
      });
    });
  }

  adopt(handle: unknown): ForeignTransaction<PostgresConnection> | undefined {
    if (!this.#clients.has(handle as object)) return undefined;
    return { identity: handle as object, connection: new PostgresConnection(handle as ClientBase, { release() {} }) };
  }
}

function logIdleLoss(error: Error): void {
  // The pool hangs the client, with its password, on the error.
  logFailure('An idle connection was lost, and has left the pool.', error.message);
}
