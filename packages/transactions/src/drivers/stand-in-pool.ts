import { EventEmitter } from 'node:events';
import type { InjectionToken } from '@nestjs/common';
import { FOR_REQUEST, InvalidUsageError } from '../../../common/src/index.js';
import { Lease } from '../connection/lease.js';
import type { DriverConnection } from '../driver.interface.js';
import { DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';
import { scanStatement } from '../sql/statement.js';
import type { View } from './blocks.js';
import { adviceFor, refuseMisuse, rethrowWith } from './misuse.js';

type Listener = (...args: unknown[]) => void;

/** Under this key, a stand-in pool and all that it hands out have that pool. */
export const STAND_IN: unique symbol = Symbol.for('nest-execution.stand-in');

/** A borrowed client answers this with its pool as the only row, for a library that hides the pool it was given. */
export const WHICH_POOL = 'SELECT 1 /* nest-execution: which pool is this? */';

/** Looks like a driver's pool, and has no connections: each statement goes wherever its view says. */
export abstract class StandInPool<Real extends EventEmitter = EventEmitter> {
  abstract readonly dialect: 'postgres' | 'mysql';
  readonly [STAND_IN]: StandInPool = this;

  /** The first of `realPools` is the primary. */
  constructor(
    readonly view: View,
    readonly realPools: readonly Real[],
  ) {}

  /** A client with the driver's callback interface. */
  abstract borrow(): BorrowedClient;

  over(view: View): this {
    return Reflect.construct(this.constructor, [view, this.realPools]);
  }

  [FOR_REQUEST](request: object): this {
    return this.over(this.view.engine.forRequest(request));
  }

  send<T>(sql: string, send: (connection: DriverConnection) => Promise<T>, values?: unknown): Promise<T> {
    const statement = scanStatement(sql, this.dialect);
    try {
      refuseMisuse(statement, this.dialect, this.view);
    } catch (error) {
      return Promise.reject(error);
    }
    const sent = this.view.execute(sql, send, values);
    const advice = adviceFor(statement);
    return advice ? sent.catch((error: unknown) => rethrowWith(advice, error)) : sent;
  }

  /** For a library's own question about the server. It begins no transaction, and needs no tenant. */
  async ask<T>(sql: string, send: (connection: DriverConnection) => Promise<T>): Promise<T> {
    const { engine, context } = this.view;
    // The pool may have no second connection to give.
    if (context.scope?.transaction.holdsConnection) return await this.view.execute(sql, send);
    const lease = new Lease(engine, engine.driverFor({}));
    await lease.acquire({ suspended: context.suspended });
    return await lease.run(send).finally(() => lease.release(false));
  }

  on(event: string, listener: Listener): this {
    for (const pool of this.realPools) pool.on(event, listener);
    return this;
  }

  once(event: string, listener: Listener): this {
    this.realPools[0].once(event, listener);
    return this;
  }

  off(event: string, listener: Listener): this {
    for (const pool of this.realPools) pool.off(event, listener);
    return this;
  }

  addListener(event: string, listener: Listener): this {
    return this.on(event, listener);
  }

  removeListener(event: string, listener: Listener): this {
    return this.off(event, listener);
  }

  listeners(event: string): unknown[] {
    return this.realPools[0].listeners(event);
  }

  listenerCount(event: string): number {
    return this.realPools[0].listenerCount(event);
  }
}

/**
 * A client of a stand-in pool. Libraries borrow it at once and send their statement some ticks later, so until then it
 * keeps the transaction from committing without that statement.
 */
export class BorrowedClient<Pool extends StandInPool = StandInPool> extends EventEmitter {
  readonly [STAND_IN]: Pool;
  #letGo: (() => void) | undefined;

  constructor(pool: Pool) {
    super();
    this[STAND_IN] = pool;
    this.#letGo = pool.view.expect('a client that was borrowed from the TransactionalPool and not released');
  }

  release(): void {
    this.#letGo?.();
    this.#letGo = undefined;
  }

  /** Ends the wait, now that `sent` is in the queue. */
  protected queued<T>(sent: T): T {
    this.release();
    return sent;
  }
}

/** The stand-in pool behind what a library was given. `example` shows how to give it one. */
export function requireStandIn(given: unknown, where: string, example: string): StandInPool {
  const pool: StandInPool | undefined = Object(given)[STAND_IN];
  if (pool) return pool;
  throw new InvalidUsageError(
    `${where} has no TransactionalPool to work on.\n` +
      `Inject that of nest-execution/pg or nest-execution/mysql2, and write ${example}.`,
  );
}

/** The class for the default data source, and a name for any other. */
export function poolToken(type: InjectionToken, dataSource: string = DEFAULT_DATA_SOURCE): InjectionToken {
  return dataSource === DEFAULT_DATA_SOURCE ? type : `TransactionalPool(${dataSource})`;
}
