import type { Pool } from 'mysql2';
import { FOR_REQUEST } from '../../common/src/index.js';
import {
  BorrowedSession,
  type Callback,
  type MysqlQuery,
  MysqlStandInClient,
  PromisedStatements,
  type Sender,
  STAND_IN,
  type StandInPool,
  WHICH_POOL,
} from '../../transactions/src/drivers/index.js';
import { UnsupportedOperationError } from '../../transactions/src/index.js';

type StandIn = StandInPool<Pool>;

function needsSession(method: string, fix: string): Error {
  return new UnsupportedOperationError(
    `Cannot call ${method}: it needs one lasting session, and a connection of a TransactionalPool is not one.\n` +
      `${fix}, or give this code a pool of its own.`,
  );
}

/** A borrowed connection in the callback form. */
export class MysqlClient extends MysqlStandInClient<BorrowedSession> {
  readonly [STAND_IN]: StandIn;

  constructor(pool: StandIn) {
    super(new BorrowedSession(pool));
    this[STAND_IN] = pool;
  }

  override query(query: MysqlQuery, values?: unknown, callback?: Callback): unknown {
    return query === WHICH_POOL ? callback?.(null, [this]) : super.query(query, values, callback);
  }

  prepare(): never {
    throw needsSession('prepare()', 'Use execute()');
  }

  changeUser(): never {
    throw needsSession('changeUser()', 'Use a named data source');
  }

  override promise(): PromiseClient {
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

abstract class PromiseForm extends PromisedStatements {
  readonly [STAND_IN]: StandIn;

  constructor(pool: StandIn, sender: Sender) {
    super(sender);
    this[STAND_IN] = pool;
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
    super(connection[STAND_IN], connection.session);
  }

  beginTransaction(): Promise<unknown> {
    return this.query('START TRANSACTION');
  }

  commit(): Promise<unknown> {
    return this.query('COMMIT');
  }

  rollback(): Promise<unknown> {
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
    super(pool, pool);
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
