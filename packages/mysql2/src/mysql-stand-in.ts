import mysql, { type Pool } from 'mysql2';
import {
  type Callback,
  forwardMembers,
  type MysqlQuery as Query,
  StandInPool,
  startStatement,
  type View,
} from '../../transactions/src/drivers/index.js';
import { FORMATTING, MysqlClient } from './mysql-client.js';
import { PromisePool } from './promise-pool.js';

/** The members of a `mysql2` pool. */
export class MysqlStandIn extends StandInPool<Pool> {
  constructor(view: View, realPools: readonly Pool[]) {
    super(view, realPools, 'mysql');
  }

  /** For a library's adapter, which must not load mysql2 itself. */
  get library(): typeof mysql {
    return mysql;
  }

  query(query: Query, values?: unknown, callback?: Callback): unknown {
    return this.#start('query', query, values, callback);
  }

  execute(query: Query, values?: unknown, callback?: Callback): unknown {
    return this.#start('execute', query, values, callback);
  }

  borrow(): MysqlClient {
    return new MysqlClient(this);
  }

  getConnection(callback?: Callback): Promise<unknown> | void {
    if (!callback) return this.promise().getConnection();
    if (this.isStock) return this.realPools[0].getConnection(callback);
    const client = this.borrow();
    queueMicrotask(() => callback(null, client));
  }

  releaseConnection(client: { release(): void }): void {
    client.release();
  }

  promise(): PromisePool {
    return new PromisePool(this);
  }

  /** The real pool is not the caller's to end. */
  end(callback?: () => void): void {
    if (callback) process.nextTick(callback);
  }

  [Symbol.dispose](): void {}

  #start(method: 'query' | 'execute', query: Query, values: unknown, callback: Callback | undefined): unknown {
    // Without a callback the real pool's answer cannot be awaited, which that of this pool can.
    const isStock = (callback ?? typeof values === 'function') && this.isStock;
    if (!isStock) return startStatement(this, method, query, values, callback);
    return Reflect.apply(this.realPools[0][method], this.realPools[0], [query, values, callback]);
  }
}

forwardMembers(MysqlStandIn, ['config', ...FORMATTING], (pool) => pool.realPools[0]);
