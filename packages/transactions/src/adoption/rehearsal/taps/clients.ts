import { isThenable, type Method } from '../../../../../common/src/index.js';
import type { RehearsedSource } from '../rehearsed-source.js';
import type { Caller } from '../traffic.js';
import { ownerOf } from './patches.js';

/** Where a client is connected. */
export interface Address {
  readonly host: unknown;
  readonly port: unknown;
  readonly database: unknown;
}

/** Tells the clients of a data source from those of another pool on the same database, and from strangers. */
export class Clients<Client extends object> {
  readonly #own = new WeakSet<object>();
  readonly #addresses = new Set<string>();

  constructor(
    private readonly source: RehearsedSource,
    private readonly addressOf: (client: Client) => Address,
  ) {}

  /** Follows `method` of every pool of this kind. `onClient` is shown each client of `pools` before it is used. */
  tapPools(pools: readonly object[], method: string, onClient: (client: Client) => void): void {
    const { source } = this;
    source.patches.wrap<object>(ownerOf(pools[0], method), method, (pool, [callback], proceed) => {
      const { caller } = source;
      const isOwn = pools.includes(pool);
      const lent = source.traffic.borrows(caller);
      const lend = (client: Client | undefined): void => {
        if (client && isOwn) this.#adopt(client, onClient);
        lent(client);
      };
      if (typeof callback !== 'function') return settling(proceed(), (_, client) => lend(client as Client));
      return proceed([this.callingBack(caller, callback as Method, (_, client) => lend(client as Client))]);
    });
  }

  /** Who sends on `client`, or nothing if it is on another database. */
  callerOn(client: Client): Caller | undefined {
    const { caller } = this.source;
    if (this.#own.has(client)) return caller;
    return this.#addresses.has(keyOf(this.addressOf(client))) ? { ...caller, isApart: true } : undefined;
  }

  /** A driver calls back in the async context of its socket, or of whoever has released the client. */
  callingBack(caller: Caller, callback: Method, before: (...results: unknown[]) => void): Method {
    const { source } = this;
    return function (this: unknown, ...results: unknown[]) {
      before(...results);
      return source.as(caller, () => callback.apply(this, results));
    };
  }

  #adopt(client: Client, onClient: (client: Client) => void): void {
    if (this.#own.has(client)) return;
    this.#own.add(client);
    this.#addresses.add(keyOf(this.addressOf(client)));
    this.source.databasePorts.add(Number(this.addressOf(client).port));
    onClient(client);
  }
}

/** Tells `settle` how `result` ends, and gives a promise that ends alike, so a rejection that nobody handles stays one. */
export function settling(result: unknown, settle: (error: unknown, value?: unknown) => void): unknown {
  if (!isThenable(result)) return (settle(undefined), result);
  return result.then(
    (value) => (settle(undefined, value), value),
    (error: unknown) => {
      settle(error ?? true);
      throw error;
    },
  );
}

/** For a client that refuses its arguments by throwing. */
export function failingWith<T>(settle: (error: unknown) => void, send: () => T): T {
  try {
    return send();
  } catch (error) {
    settle(error ?? true);
    throw error;
  }
}

function keyOf({ host, port, database }: Address): string {
  return [host === 'localhost' || host === '::1' ? '127.0.0.1' : host, port, database].join();
}
