import type { EventEmitter } from 'node:events';
import type { InjectionToken } from '@nestjs/common';
import { FOR_REQUEST, InvalidUsageError } from '../../../common/src/index.js';
import { Lease } from '../connection/lease.js';
import { DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';
import { scanStatement } from '../sql/statement.js';
import type { View } from './view.js';
import { advised } from './misuse.js';
import { type Send, type Server, ViewSender } from './sender.js';
import type { BorrowedSession } from './session/borrowed-session.js';
import { forwardEvents } from './wrapping.js';
import { isStock } from './stock.js';

/** A client of a stand-in pool. */
export interface BorrowedClient extends EventEmitter {
  readonly [STAND_IN]: StandInPool;
  readonly session: BorrowedSession;
  release(): void;
}

/** Under this key, a stand-in pool and all that it hands out have that pool. */
export const STAND_IN: unique symbol = Symbol.for('nest-execution.stand-in');

/** A borrowed client answers this with itself as the only row, for a library that hides the pool it was given. */
export const WHICH_POOL = 'SELECT 1 /* nest-execution: which pool is this? */';

/** Looks like a driver's pool, and has no connections: each statement goes wherever its view says. */
export abstract class StandInPool<Real extends EventEmitter = EventEmitter> extends ViewSender {
  declare readonly server: Server;
  readonly [STAND_IN]: StandInPool = this;

  /** The first of `realPools` is the primary. */
  constructor(
    view: View,
    readonly realPools: readonly Real[],
    server: Server,
  ) {
    super(view, server);
  }

  /** Whether a call that is made now goes to the real pool. */
  get isStock(): boolean {
    return isStock(this.view);
  }

  /** A client with the driver's callback interface. */
  abstract borrow(): BorrowedClient;

  over(view: View): this {
    return Reflect.construct(this.constructor, [view, this.realPools]);
  }

  [FOR_REQUEST](request: object): this {
    return this.over(this.view.engine.forRequest(request));
  }

  override send<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    return advised(scanStatement(sql, this.server), super.send(sql, send, values));
  }

  /** For a library's own question about the server. It begins no transaction, and needs no tenant. */
  async ask<T>(sql: string, send: Send<T>): Promise<T> {
    const { engine, context } = this.view;
    // The pool may have no second connection to give.
    if (context.scope?.transaction.holdsConnection) return await this.view.execute(sql, send);
    const lease = new Lease(engine, engine.driverFor({}));
    await lease.acquire({ suspended: context.suspended });
    return await lease.run(send).finally(() => lease.release(false));
  }
}

forwardEvents(StandInPool, (pool) => pool.realPools);

/** The stand-in pool behind what a library was given. `example` shows how to give it one. */
export function requireStandIn(given: unknown, where: string, example: string): StandInPool {
  const pool: StandInPool | undefined = Object(given)[STAND_IN];
  if (pool) return pool;
  throw new InvalidUsageError(
    `${where} has no TransactionalPool to work on.\n` +
      `Inject the TransactionalPool of nest-execution/pg or /mysql2, and write ${example}.`,
  );
}

/** The class for the default data source, and a name for any other. */
export function poolToken(type: InjectionToken, dataSource: string = DEFAULT_DATA_SOURCE): InjectionToken {
  return dataSource === DEFAULT_DATA_SOURCE ? type : `TransactionalPool(${dataSource})`;
}
