import type { EventEmitter } from 'node:events';
import type { BeginOptions } from '../driver.interface.js';
import type { IsolationLevel } from '../options/transaction-options.interface.js';
import type { ReadOptions, ServerConnection, Survey } from '../server-connection.interface.js';
import { type ConnectionHooks, sendControl } from './connection-hooks.js';
import { classifyPostgresError, watchPostgresClient } from './postgres-client.js';
import { beginSql, limitReadSql, limitSql, READ_ONLY_SQL, SURVEY_SQL } from './postgres-sql.js';
import { encodeAhead, PostgresWire } from './postgres-wire.js';
import { savepointSql } from './savepoint-sql.js';

/** A client of node-postgres. */
export interface PostgresClient extends EventEmitter {
  query(query: never, values?: never): unknown;
}

interface Result {
  readonly command: string;
  readonly rows: Record<string, string>[];
}

const STATEMENT_SAVEPOINT = 'nest_execution_statement';
const BEGIN = encodeAhead('BEGIN');
const READ_ONLY = encodeAhead(READ_ONLY_SQL);
const SET_SAVEPOINT = encodeAhead(savepointSql('create', STATEMENT_SAVEPOINT));
const RELEASE_SAVEPOINT = encodeAhead(savepointSql('release', STATEMENT_SAVEPOINT));

/** A view that appears in the meantime still cannot write, so a survey can last. */
const SURVEY_LIFETIME = 60_000;

/** A pg client, as the engine sees it. Nothing that it sets outlasts a transaction, as PgBouncer requires. */
export class PostgresConnection<Client extends PostgresClient = PostgresClient> implements ServerConnection {
  isUndone = false;
  readonly #wire: PostgresWire | undefined;
  #begun: (() => void) | undefined;
  #hasStatementSavepoint = false;

  constructor(
    readonly client: Client,
    private readonly hooks: ConnectionHooks,
  ) {
    this.#wire = PostgresWire.of(client);
    if (hooks.onLost) watchPostgresClient(client, hooks.onLost);
  }

  /** Sends one of the application's statements, and gives pg's result. */
  query<T = Result>(query: string | object, values?: readonly unknown[]): Promise<T> {
    return this.client.query(query as never, values as never) as Promise<T>;
  }

  begin(options: BeginOptions): Promise<unknown> {
    const sql = beginSql(options);
    return options.timeout === undefined ? this.#controlAhead(sql) : this.#beginLimited(sql, options.timeout);
  }

  whenBegun(callback: () => void): void {
    if (this.#wire?.isAwaitingAnswer && this.#wire.status !== 'T') this.#begun = callback;
    else callback();
  }

  commit(): Promise<boolean> {
    this.#hasStatementSavepoint = false;
    // After a failed statement PostgreSQL answers COMMIT with ROLLBACK, and no error.
    return this.#control('COMMIT').then(({ command }) => command === 'COMMIT');
  }

  rollback(): Promise<unknown> {
    this.#hasStatementSavepoint = false;
    return this.#wire?.hasFailed ? Promise.resolve() : this.#control('ROLLBACK');
  }

  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown> {
    this.#hasStatementSavepoint = false;
    const sql = savepointSql(action, name);
    // The owner of a client may have failed in its transaction, which must not cost it the connection.
    return action === 'create' && this.hooks.onLost ? this.#controlAhead(sql) : this.#control(sql);
  }

  isInTransaction(): boolean | undefined {
    const wire = this.#wire;
    if (!wire || wire.hasFailed) return wire && false;
    return wire.isAwaitingAnswer || (wire.status === undefined ? undefined : wire.status !== 'I');
  }

  readAlone<T>(send: () => Promise<T>, { timeout }: ReadOptions): Promise<T> | undefined {
    const wire = this.#wire;
    if (!wire || this.isInTransaction()) return undefined;
    return wire.whenReady(() => {
      wire.sendAhead(READ_ONLY);
      if (timeout !== undefined) wire.sendAhead(encodeAhead(limitReadSql(timeout)));
      wire.endWithNextQuery();
      return send();
    });
  }

  isRefusedWrite(error: unknown): boolean {
    return Object(error).code === '25006';
  }

  /** The savepoint goes with the statement and is released with the next, so only a failure costs a round trip. */
  async statementSavepoint<T>(send: () => Promise<T>): Promise<T> {
    const wire = this.#wire;
    const hadSavepoint = this.#hasStatementSavepoint;
    this.#hasStatementSavepoint = true;
    this.isUndone = false;
    if (!wire)
      await this.query(
        `${hadSavepoint ? `${savepointSql('release', STATEMENT_SAVEPOINT)}; ` : ''}SAVEPOINT ${STATEMENT_SAVEPOINT}`,
      );
    try {
      if (!wire) return await send();
      return await wire.whenReady(() => {
        if (hadSavepoint) wire.sendAhead(RELEASE_SAVEPOINT);
        wire.sendAhead(SET_SAVEPOINT);
        return send();
      });
    } catch (error) {
      const kind = wire?.hasFailed ? 'disconnected' : classifyPostgresError(error);
      const undo = (): Promise<boolean> => this.query(savepointSql('rollback', STATEMENT_SAVEPOINT)).then(() => true);
      if (kind === 'rejected') this.isUndone = await undo();
      // The client failed it, sent or not. An answer to the rollback settles that nothing of it is left.
      else if (kind === 'other') this.isUndone = await undo().catch(() => false);
      throw error;
    }
  }

  async survey(relations: readonly string[]): Promise<Survey> {
    const { rows } = await this.query(SURVEY_SQL, [relations]);
    const [isolation, found]: [string, Record<string, boolean> | null] = JSON.parse(rows[0].survey);

    const isPlain = new Map(Object.entries(found ?? {}));
    return { isolation: isolation.toUpperCase() as IsolationLevel, isPlain, lifetime: SURVEY_LIFETIME };
  }

  release(discard: boolean): void {
    if (this.hooks.onLost) watchPostgresClient(this.client);
    this.hooks.release(discard || this.#wire?.hasFailed === true || this.isInTransaction() === true);
  }

  async #beginLimited(sql: string, timeout: number): Promise<void> {
    const begin = (): Promise<Result[]> => this.query(`${sql}; SHOW statement_timeout`);
    const [, { rows }] = await sendControl(this.hooks, sql, begin);
    const limit = limitSql(timeout, rows[0].statement_timeout);
    const wire = this.#wire;
    if (limit) await (wire ? wire.whenReady(async () => wire.sendAhead(encodeAhead(limit))) : this.query(limit));
  }

  #control(sql: string): Promise<Result> {
    return sendControl(this.hooks, sql, () => this.query(sql));
  }

  #controlAhead(sql: string): Promise<unknown> {
    const wire = this.#wire;
    if (!wire) return this.#control(sql);
    return wire.whenReady(() => {
      const answered = this.hooks.onControl?.(sql);
      wire.sendAhead(sql === 'BEGIN' ? BEGIN : encodeAhead(sql), (error) => {
        if (!error) wire.status = 'T';
        // Out of the parser's stack, where an error would leave the rest of the answer unread.
        if (answered) queueMicrotask(() => answered(error));
        if (!error) this.#begun?.();
        this.#begun = undefined;
      });
      return Promise.resolve();
    });
  }
}
