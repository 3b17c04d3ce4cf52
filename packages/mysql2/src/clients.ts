import type { Pool } from 'mysql2';
import { FOR_REQUEST } from '../../common/src/index.js';
import { BorrowedClient, STAND_IN, type StandInPool, WHICH_POOL } from '../../transactions/src/drivers/index.js';
import { UnsupportedOperationError } from '../../transactions/src/index.js';
import {
  type Answer,
  type Callback,
  type Method,
  type PendingStatement,
  type Query,
  sendStatement,
  startStatement,
} from './statement.js';

type StandIn = StandInPool<Pool>;

function needsSession(method: string, fix: string): Error {
  return new UnsupportedOperationError(
    `Cannot call ${method}: it needs one lasting session, and a connection of a TransactionalPool is not one.\n` +
      `${fix}, or give this code a pool of its own.`,
  );
}

/** A borrowed connection in the callback form. */
export class MysqlClient extends BorrowedClient<StandIn> {
  #last: PendingStatement | undefined;

  query(query: Query, values?: unknown, callback?: Callback): unknown {
    if (query === WHICH_POOL) return this.queued(callback?.(null, [this[STAND_IN]]));
    return (this.#last = this.queued(startStatement(this[STAND_IN], 'query', query, values, callback)));
  }

  execute(query: Query, values?: unknown, callback?: Callback): unknown {
    return (this.#last = this.queued(startStatement(this[STAND_IN], 'execute', query, values, callback)));
  }

  send(method: Method, query: Query, values?: unknown): Promise<Answer> {
    return this.queued(sendStatement(this[STAND_IN], method, query, values));
  }

  // The engine refuses these three, with the fix.
  beginTransaction(callback?: Callback): void {
    this.query('START TRANSACTION', undefined, callback);
  }

  commit(callback?: Callback): void {
    this.query('COMMIT', undefined, callback);
  }

  rollback(callback?: Callback): void {
    this.query('ROLLBACK', undefined, callback);
  }

  ping(callback?: Callback): void {
    this.query('SELECT 1', undefined, (error) => callback?.(error));
  }

  prepare(): never {
    throw needsSession('prepare()', 'Use execute()');
  }

  changeUser(): never {
    throw needsSession('changeUser()', 'Use a named data source');
  }

  /** Drizzle leaves a stream this way, and the stream would keep the turn. */
  end(callback?: () => void): void {
    this.#last?.rows?.destroy();
    this.release();
    if (callback) process.nextTick(callback);
  }

  destroy(): void {
    this.end();
  }

  promise(): PromiseClient {
    return new PromiseClient(this);
  }

  escape(value: unknown): string {
    return this[STAND_IN].realPools[0].escape(value);
  }

  escapeId(name: string): string {
    return this[STAND_IN].realPools[0].escapeId(name);
  }

  format(sql: string, values?: unknown): string {
    return this[STAND_IN].realPools[0].format(sql, values);
  }
}

abstract class PromiseForm {
  readonly [STAND_IN]: StandIn;

  constructor(pool: StandIn) {
    this[STAND_IN] = pool;
  }

  protected abstract send(method: Method, query: Query, values?: unknown): Promise<Answer>;

  query(query: Query, values?: unknown): Promise<Answer> {
    return this.send('query', query, values);
  }

  execute(query: Query, values?: unknown): Promise<Answer> {
    return this.send('execute', query, values);
  }

  escape(value: unknown): string {
    return this[STAND_IN].realPools[0].escape(value);
  }

  escapeId(name: string): string {
    return this[STAND_IN].realPools[0].escapeId(name);
  }

  format(sql: string, values?: unknown): string {
    return this[STAND_IN].realPools[0].format(sql, values);
  }
}

/** A borrowed connection in the promise form. */
export class PromiseClient extends PromiseForm {
  constructor(readonly connection: MysqlClient) {
    super(connection[STAND_IN]);
  }

  protected send(method: Method, query: Query, values?: unknown): Promise<Answer> {
    return this.connection.send(method, query, values);
  }

  beginTransaction(): Promise<Answer> {
    return this.query('START TRANSACTION');
  }

  commit(): Promise<Answer> {
    return this.query('COMMIT');
  }

  rollback(): Promise<Answer> {
    return this.query('ROLLBACK');
  }

  async ping(): Promise<void> {
    await this.query('SELECT 1');
  }

  async prepare(): Promise<never> {
    return this.connection.prepare();
  }

  async changeUser(): Promise<never> {
    return this.connection.changeUser();
  }

  release(): void {
    this.connection.release();
  }

  destroy(): void {
    this.connection.destroy();
  }
}

/** The pool in the promise form. */
export class PromisePool extends PromiseForm {
  constructor(readonly pool: StandIn) {
    super(pool);
  }

  protected send(method: Method, query: Query, values?: unknown): Promise<Answer> {
    return sendStatement(this.pool, method, query, values);
  }

  async getConnection(): Promise<PromiseClient> {
    return new PromiseClient(new MysqlClient(this.pool));
  }

  releaseConnection(client: PromiseClient): void {
    client.release();
  }

  on(event: string, listener: (...args: unknown[]) => void): this {
    this.pool.on(event, listener);
    return this;
  }

  [FOR_REQUEST](request: object): PromisePool {
    return new PromisePool(this.pool[FOR_REQUEST](request));
  }

  async end(): Promise<void> {}
}
