import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { ReadOptions, ServerBeginOptions, ServerConnection, Survey } from '../server-connection.interface.js';
import { type ConnectionHooks, sendControl } from './connection-hooks.js';
import { classifyPostgresError, watchPostgresClient } from './postgres-client.js';
import { encodeStatement } from './postgres-messages.js';
import { beginSql, limitReadSql, limitSql, READ_ONLY_SQL, settingsQuery } from './postgres-sql.js';
import { PostgresWire } from './postgres-wire.js';
import { PreparedStatements } from './prepared/prepared-statements.js';
import { savepointSql } from './savepoint-sql.js';
import { surveyPostgres } from './survey.js';

/** A client of node-postgres. */
export interface PostgresClient extends EventEmitter {
  query(query: never, values?: never): unknown;
}

interface Result {
  readonly command: string;
  readonly rows: Record<string, string>[];
}

const STATEMENT_SAVEPOINT = 'nest_execution_statement';
const SET_SAVEPOINT_SQL = savepointSql('create', STATEMENT_SAVEPOINT);
const RELEASE_SAVEPOINT_SQL = savepointSql('release', STATEMENT_SAVEPOINT);
const UNDO_SQL = savepointSql('rollback', STATEMENT_SAVEPOINT);

const BEGIN = encodeStatement('BEGIN');
const READ_ONLY = encodeStatement(READ_ONLY_SQL);
const SET_SAVEPOINT = encodeStatement(SET_SAVEPOINT_SQL);
const RELEASE_SAVEPOINT = encodeStatement(RELEASE_SAVEPOINT_SQL);
const DONE = Promise.resolve();

/** A pg client, as the engine sees it. Nothing that it sets outlasts a transaction, as PgBouncer requires. */
export class PostgresConnection<Client extends PostgresClient = PostgresClient> implements ServerConnection {
  isUndone = false;
  readonly #wire: PostgresWire | undefined;
  #prepared: PreparedStatements | undefined;
  #begun: (() => void) | undefined;

  constructor(
    readonly client: Client,
    private readonly hooks: ConnectionHooks,
  ) {
    this.#wire = PostgresWire.of(client);
    if (hooks.onLost) watchPostgresClient(client, hooks.onLost);
  }

  /** Sends one of the application's statements, and gives pg's result. */
  query<T = Result>(query: string | object, values?: readonly unknown[]): Promise<T> {
    const prepared = this.#prepared;
    if (!prepared) return this.#send(query, values);
    prepared.expect(query);
    try {
      return this.#send(query, values);
    } finally {
      prepared.stopExpecting();
    }
  }

  usePreparedStatements(): void {
    if (this.#wire) this.#prepared = PreparedStatements.of(this.#wire);
  }

  begin(options: ServerBeginOptions): Promise<unknown> {
    const wire = this.#wire;
    if (!wire || options.timeout !== undefined) return this.#beginInSteps(options);
    return this.#whenReady(() => {
      this.#controlAhead(wire, beginSql(options));
      this.#setUpTransaction(wire, options);
      return DONE;
    });
  }

  whenBegun(callback: () => void): void {
    // The answer comes in the async context of whoever opened the socket.
    if (this.#wire?.isAwaitingAnswer && this.#wire.status !== 'T') this.#begun = AsyncResource.bind(callback);
    else callback();
  }

  commit(): Promise<boolean> {
    this.#wire?.dropHeld();
    return this.#control('COMMIT').then(isCommitted);
  }

  rollback(): Promise<unknown> {
    this.#wire?.dropHeld();
    return this.#wire?.hasFailed ? DONE : this.#control('ROLLBACK');
  }

  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown> {
    const wire = this.#wire;
    const sql = savepointSql(action, name);
    // The owner of a client may have failed in its transaction, which must not cost it the connection.
    if (action !== 'create' || !wire || !this.hooks.onLost) return this.#control(sql);
    return this.#whenReady(() => (this.#controlAhead(wire, sql), DONE));
  }

  isInTransaction(): boolean | undefined {
    const wire = this.#wire;
    if (!wire || wire.hasFailed) return wire && false;
    return wire.isAwaitingAnswer || (wire.status === undefined ? undefined : wire.status !== 'I');
  }

  readAlone<T>(send: () => Promise<T>, { refuseWrites, timeout, settings }: ReadOptions): Promise<T> | undefined {
    const wire = this.#wire;
    if (!wire || this.isInTransaction()) return undefined;
    if (!wire.client.readyForQuery) {
      return this.#whenReady(() => this.readAlone(send, { refuseWrites, timeout, settings }) ?? leftInTransaction());
    }
    const query = settingsQuery(settings);
    if (query) {
      // Outside a block, Pgpool-II sends the settings to the primary and the read to a standby.
      wire.beginForNextQuery();
      wire.sendAhead(encodeStatement(...query));
      this.#prepared?.noteSettings(settings);
    }
    if (timeout !== undefined) wire.sendAhead(encodeStatement(limitReadSql(timeout)));
    if (refuseWrites) wire.sendAhead(READ_ONLY);
    wire.isReadOnly = refuseWrites;
    wire.endsWithNextQuery = true;
    return send();
  }

  isRefusedWrite(error: unknown): boolean {
    return Object(error).code === '25006';
  }

  /** The savepoint goes with the statement and is released with whatever comes next, so only a failure costs a round trip. */
  statementSavepoint<T>(send: () => Promise<T>): Promise<T> {
    const wire = this.#wire;
    this.isUndone = false;
    const undo = (error: unknown): Promise<never> => this.#undoStatement(error);
    if (!wire) {
      const release = (result: T): Promise<T> => this.query(RELEASE_SAVEPOINT_SQL).then(() => result);
      return this.query(SET_SAVEPOINT_SQL).then(() => attempt(send).then(release, undo));
    }
    return this.#whenReady(() => {
      wire.sendAhead(SET_SAVEPOINT);
      return attempt(send).then((result) => {
        if (wire.status === 'T') wire.hold(RELEASE_SAVEPOINT);
        return result;
      }, undo);
    });
  }

  survey(relations: readonly string[]): Promise<Survey> {
    return surveyPostgres((sql, values) => this.#send(sql, values), relations);
  }

  release(discard: boolean): void {
    const { hooks } = this;
    const wire = this.#wire;
    if (hooks.onLost) watchPostgresClient(this.client);
    // A primary that refuses writes has been demoted, and a new connection may find its successor.
    const isUnfit = wire !== undefined && (wire.hasFailed || (wire.refusesWrites && !hooks.replica));
    const isDiscarded = discard || isUnfit || this.isInTransaction() === true;
    if (wire) wire.refusesWrites = wire.endsWithNextQuery = wire.isReadOnly = false;
    hooks.release(isDiscarded);
    // The pool would wait for the server to close its side, which a silent one never does.
    const socket = isDiscarded ? wire?.protocol.stream : undefined;
    socket?.once('finish', () => socket.destroy());
  }

  async #beginInSteps(options: ServerBeginOptions): Promise<void> {
    const { timeout } = options;
    const wire = this.#wire;
    const sql = beginSql(options);
    // Not in one text, as Pgpool-II would send that to the primary alone.
    const show = (): Promise<Result> => this.#send('SHOW statement_timeout');
    const begin = (): Promise<Result> =>
      wire ? this.#whenReady(() => (wire.sendAhead(encodeStatement(sql)), show())) : this.#send(sql).then(show);
    const { rows } = await sendControl(this.hooks, sql, begin);
    const limit = timeout === undefined ? undefined : limitSql(timeout, rows[0].statement_timeout);
    if (wire) {
      if (limit) wire.sendAhead(encodeStatement(limit));
      return this.#setUpTransaction(wire, options);
    }
    if (limit) await this.query(limit);
    const query = settingsQuery(options.settings);
    if (query) await this.query(...query);
  }

  #setUpTransaction(wire: PostgresWire, { readOnly, settings }: ServerBeginOptions): void {
    wire.isReadOnly = readOnly;
    const query = settingsQuery(settings);
    if (query) wire.holdSettings(encodeStatement(...query));
    this.#prepared?.noteSettings(settings);
  }

  async #undoStatement(error: unknown): Promise<never> {
    const kind = this.#wire?.hasFailed ? 'disconnected' : classifyPostgresError(error);
    const undo = async (): Promise<boolean> => {
      await this.#send(UNDO_SQL);
      if (this.#wire) this.#wire.hold(RELEASE_SAVEPOINT);
      else await this.#send(RELEASE_SAVEPOINT_SQL);
      return true;
    };
    if (kind === 'rejected') this.isUndone = await undo();
    // The client failed it, sent or not. An answer to the rollback settles that nothing of it is left.
    else if (kind === 'other') this.isUndone = await undo().catch(() => false);
    throw error;
  }

  #send<T = Result>(query: string | object, values?: readonly unknown[]): Promise<T> {
    return this.client.query(query as never, values as never) as Promise<T>;
  }

  #whenReady<T>(proceed: () => Promise<T>): Promise<T> {
    return this.#wire ? this.#wire.whenReady(proceed, this.hooks.timeout) : proceed();
  }

  #control(sql: string): Promise<Result> {
    return sendControl(this.hooks, sql, () => this.#send(sql));
  }

  #controlAhead(wire: PostgresWire, sql: string): void {
    const answered = this.hooks.onControl?.(sql);
    // The answer comes in the async context of whoever opened the socket. AsyncResource.bind() costs far more.
    const context = answered && new AsyncResource('Control');
    wire.sendAhead(sql === 'BEGIN' ? BEGIN : encodeStatement(sql), (error) => {
      if (!error) wire.status = 'T';
      // Out of the parser's stack, where an error would leave the rest of the answer unread.
      if (answered && context) queueMicrotask(() => context.runInAsyncScope(answered, undefined, error));
      if (!error) this.#begun?.();
      this.#begun = undefined;
    });
  }
}

/** After a failed statement PostgreSQL answers COMMIT with ROLLBACK, and no error. */
function isCommitted({ command }: Result): boolean {
  return command === 'COMMIT';
}

function attempt<T>(send: () => Promise<T>): Promise<T> {
  try {
    return Promise.resolve(send());
  } catch (error) {
    return Promise.reject(error);
  }
}

function leftInTransaction(): Promise<never> {
  return Promise.reject(new Error('The pool gave a connection on which other code has left a transaction open.'));
}
