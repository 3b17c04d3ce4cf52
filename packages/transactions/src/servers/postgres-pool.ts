import type { EventEmitter } from 'node:events';
import type { ProtocolClient } from './postgres-protocol.js';

type PooledClient = ProtocolClient & { readonly _connecting?: boolean };

interface PoolInternals {
  readonly _clients?: readonly PooledClient[];
  newClient?(request: unknown): void;
}

const CHECK_EVERY = 100;

/**
 * Gives up the connection attempts that get no answer. Without `connectionTimeoutMillis`, each would keep its slot in
 * the pool for good, and the pool could never be ended. The engine's waits alone count, so that plain code keeps the
 * patience that it has in stock pg.
 */
export class ConnectionAttempts {
  readonly #pools = new WeakSet<object>();
  #waiting = 0;
  #limit = Infinity;

  watch(pool: EventEmitter): void {
    if (this.#pools.has(pool)) return;
    this.#pools.add(pool);
    const internals = pool as PoolInternals;
    const { newClient } = internals;
    if (typeof newClient !== 'function') return;
    internals.newClient = (request) => {
      newClient.call(pool, request);
      const client = internals._clients?.at(-1);
      if (client) this.#limitAttempt(client);
    };
  }

  /** Counts the engine as waiting until the pool answers, even if that is long after its `limit`. */
  waitFor<Checkout, T>(
    checkout: Promise<Checkout>,
    limit: number | undefined,
    use: (given: Checkout) => T,
  ): Promise<T> {
    this.#waiting++;
    this.#limit = limit ?? Infinity;
    return checkout.then((given) => (this.#waiting--, use(given)), this.#failed);
  }

  readonly #failed = (error: unknown): never => {
    this.#waiting--;
    throw error;
  };

  #limitAttempt(client: PooledClient): void {
    const started = performance.now();
    const timer = setInterval(() => {
      const socket = client.connection?.stream;
      if (!client._connecting || !socket || socket.destroyed) return clearInterval(timer);
      // A little later than the engine, whose error explains more.
      if (this.#waiting > 0 && performance.now() - started > this.#limit + CHECK_EVERY) socket.destroy();
    }, CHECK_EVERY).unref();
  }
}
