import type { Pool } from 'mysql2/promise';
import { FOR_REQUEST } from '../../common/src/index.js';
import {
  forwardEvents,
  forwardMembers,
  type MysqlQuery,
  sendStatement,
  STAND_IN,
} from '../../transactions/src/drivers/index.js';
import { FORMATTING, MysqlClient, type StandIn } from './mysql-client.js';

/** The pool in the promise form. */
export class PromisePool {
  readonly [STAND_IN]: StandIn;
  readonly Promise = Promise;
  #real: Pool | undefined;

  constructor(readonly pool: StandIn) {
    this[STAND_IN] = pool;
  }

  /** The real pool, if a call that is made now goes there. */
  get #stock(): Pool | undefined {
    return this.pool.isStock ? (this.#real ??= this.pool.realPools[0].promise()) : undefined;
  }

  query(query: MysqlQuery, values?: unknown): Promise<unknown> {
    return this.#stock?.query(query as never, values as never) ?? sendStatement(this.pool, 'query', query, values);
  }

  execute(query: MysqlQuery, values?: unknown): Promise<unknown> {
    return this.#stock?.execute(query as never, values as never) ?? sendStatement(this.pool, 'execute', query, values);
  }

  getConnection(): Promise<unknown> {
    return this.#stock?.getConnection() ?? Promise.resolve(new MysqlClient(this.pool).promise());
  }

  releaseConnection(client: { release(): void }): void {
    client.release();
  }

  [FOR_REQUEST](request: object): PromisePool {
    return new PromisePool(this.pool[FOR_REQUEST](request));
  }

  /** The real pool is not the caller's to end. */
  async end(): Promise<void> {}

  async [Symbol.asyncDispose](): Promise<void> {}
}

forwardMembers(PromisePool, FORMATTING, ({ pool }) => pool);
forwardEvents(PromisePool, ({ pool }) => pool.realPools);
