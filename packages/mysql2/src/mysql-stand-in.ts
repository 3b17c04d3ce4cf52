import mysql, { type Pool } from 'mysql2';
import {
  type Callback,
  type MysqlQuery as Query,
  StandInPool,
  startStatement,
  type View,
} from '../../transactions/src/drivers/index.js';
import { MysqlClient, PromiseClient, PromisePool } from './clients.js';

/** The members of a `mysql2` pool. */
export class MysqlStandIn extends StandInPool<Pool> {
  constructor(view: View, realPools: readonly Pool[]) {
    super(view, realPools, 'mysql');
  }

  /** For a library's adapter, which must not load mysql2 itself. */
  get library(): typeof mysql {
    return mysql;
  }

  get config(): Pool['config'] {
    return this.realPools[0].config;
  }

  query(query: Query, values?: unknown, callback?: Callback): unknown {
    return startStatement(this, 'query', query, values, callback);
  }

  execute(query: Query, values?: unknown, callback?: Callback): unknown {
    return startStatement(this, 'execute', query, values, callback);
  }

  borrow(): MysqlClient {
    return new MysqlClient(this);
  }

  getConnection(callback?: Callback): Promise<PromiseClient> | void {
    const client = this.borrow();
    return callback ? queueMicrotask(() => callback(null, client)) : Promise.resolve(new PromiseClient(client));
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

  escape(value: unknown): string {
    return this.realPools[0].escape(value);
  }

  escapeId(name: string): string {
    return this.realPools[0].escapeId(name);
  }

  format(sql: string, values?: unknown): string {
    return this.realPools[0].format(sql, values);
  }
}
