import type { Pool } from 'mysql2';
import {
  BorrowedSession,
  type Callback,
  forwardEvents,
  forwardMembers,
  type MysqlQuery,
  MysqlStandInClient,
  sendStatement,
  STAND_IN,
  type StandInPool,
  WHICH_POOL,
} from '../../transactions/src/drivers/index.js';
import { UnsupportedOperationError } from '../../transactions/src/index.js';

export type StandIn = StandInPool<Pool>;

export const FORMATTING = ['escape', 'escapeId', 'format'];

function needsSession(method: string, fix: string): Error {
  return new UnsupportedOperationError(
    `Cannot call ${method}: a connection of a TransactionalPool may be shared with the rest of a transaction.\n` +
      `${fix}, or give this code a pool of its own.`,
  );
}

/** A borrowed connection in the callback form. */
export class MysqlClient extends MysqlStandInClient<BorrowedSession> {
  readonly [STAND_IN]: StandIn;

  constructor(pool: StandIn) {
    super(new BorrowedSession(pool));
    this[STAND_IN] = pool;
    this.session.events.target = this;
  }

  get config(): unknown {
    return Reflect.get(this[STAND_IN].realPools[0].config, 'connectionConfig');
  }

  /** Only a connection that it has to itself is named, as the number may be used to kill a statement. */
  get threadId(): number | null {
    return Object(this.session.events.real).threadId ?? null;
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

  reset(): never {
    throw needsSession('reset()', 'Undo what was changed');
  }

  /** Statements are prepared by execute(), and each connection's own cache closes them. */
  unprepare(): void {}

  connect(callback?: Callback): void {
    if (callback) process.nextTick(callback, null, this);
  }

  close(): void {
    this.destroy();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

forwardMembers(MysqlClient, FORMATTING, (client) => client[STAND_IN].realPools[0]);

/** A borrowed connection in the promise form. */
export class PromiseClient {
  readonly [STAND_IN]: StandIn;
  readonly Promise = Promise;

  constructor(readonly connection: MysqlClient) {
    this[STAND_IN] = connection[STAND_IN];
  }

  query(query: MysqlQuery, values?: unknown): Promise<unknown> {
    return sendStatement(this.connection.session, 'query', query, values);
  }

  execute(query: MysqlQuery, values?: unknown): Promise<unknown> {
    return sendStatement(this.connection.session, 'execute', query, values);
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

  ping(): Promise<boolean> {
    return this.query('SELECT 1').then(() => true);
  }

  async connect(): Promise<void> {}

  async prepare(): Promise<never> {
    return this.connection.prepare();
  }

  async changeUser(): Promise<never> {
    return this.connection.changeUser();
  }

  async reset(): Promise<never> {
    return this.connection.reset();
  }

  async end(): Promise<void> {
    this.connection.end();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.connection.release();
  }
}

forwardMembers(
  PromiseClient,
  ['config', 'threadId', 'release', 'destroy', 'close', 'unprepare', ...FORMATTING],
  (client) => client.connection,
);
forwardEvents(PromiseClient, (client) => [client.connection]);
