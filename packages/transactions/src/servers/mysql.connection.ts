import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import type { ErrorKind } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ServerBeginOptions, ServerConnection, Survey } from '../server-connection.interface.js';
import { UnsupportedOperationError } from '../transaction.errors.js';
import { type ConnectionHooks, sendControl } from './connection-hooks.js';
import { savepointSql } from './savepoint-sql.js';
import { surveyMysql } from './survey.js';

type Callback = (error: unknown, rows: unknown, fields: unknown[] | undefined) => void;

/** A connection of mysql2, in its callback form. */
export interface MysqlClient extends EventEmitter {
  query(query: never, values: never, callback: never): unknown;
}

/** What mysql2 gives for a query without a callback. */
interface Command extends EventEmitter {
  stream(options?: object): Readable;
}

// A deadlock, and MariaDB's "record has changed since last read".
const CONFLICTS = [1213, 1020];
// The server is shutting down, or has aborted or killed the connection.
const DISCONNECTS = [1053, 1152, 1927];
// The statement was interrupted, or the engine failed in mid-commit.
const INCONCLUSIVE = [1317, 1180];
// The server or its storage is read-only.
const READ_ONLY_SERVER = [1290, 1836];
const READ_ONLY_TRANSACTION = 1792;
const INCOMPLETE_ROLLBACK = '1196';

const IN_TRANSACTION = 1;
const ASKS_FOR_READ_ONLY = /^\s*(?:set|start)\s[^;]{0,100}read.only/i;

/** Classifies an error of mysql2. */
export function classifyMysqlError(error: unknown): ErrorKind {
  const { errno, fatal, sqlState } = Object(error);
  if (fatal || DISCONNECTS.includes(errno)) return 'disconnected';
  if (CONFLICTS.includes(errno)) return 'conflict';
  return sqlState === undefined || INCONCLUSIVE.includes(errno) ? 'other' : 'rejected';
}

/** A connection to MariaDB or MySQL, as the engine sees it. */
export class MysqlConnection<Client extends MysqlClient = MysqlClient> implements ServerConnection {
  #isOpen: boolean | undefined;
  /** Whether the current transaction was asked to be read-only. */
  #isReadOnly = false;
  /** Whether the server has refused a write although nobody asked it to. */
  #refusesWrites = false;

  constructor(
    readonly client: Client,
    private readonly hooks: ConnectionHooks,
  ) {
    if (hooks.onLost) client.on('error', hooks.onLost);
  }

  /** Sends one of the application's statements, and gives its rows and fields. */
  query<Rows = unknown, Fields = unknown>(query: string | object, values?: unknown): Promise<[Rows, Fields]> {
    return this.#send('query', query, values);
  }

  /** The same, as a prepared statement. */
  execute<Rows = unknown, Fields = unknown>(query: string | object, values?: unknown): Promise<[Rows, Fields]> {
    return this.#send('execute', query, values);
  }

  /** The rows of one of the application's statements. The stream closes only once the status is known again. */
  stream(method: 'query' | 'execute', query: string | object, values?: unknown, options?: object): Readable {
    const command: Command = Reflect.apply(Reflect.get(this.client, method) as () => Command, this.client, [
      query,
      values,
    ]);
    // The statement runs on after its reader has left, and may fail then.
    command.on('error', (error) => this.#noteFailure(error));
    const rows = command.stream(options);
    const destroy = rows._destroy.bind(rows);
    rows._destroy = (error, done) =>
      destroy(error, (failure) => {
        if (rows.readableEnded || classifyMysqlError(error) === 'disconnected') done(failure);
        else this.#askStatus(() => done(failure));
      });
    return rows;
  }

  begin({ isolation, readOnly, consistentSnapshot, settings }: ServerBeginOptions): Promise<unknown> {
    if (settings && Object.keys(settings).length > 0) return Promise.reject(noLocalSettings());
    const modes = [readOnly && ' READ ONLY', consistentSnapshot && ' WITH CONSISTENT SNAPSHOT'].filter(Boolean);
    const sql = `START TRANSACTION${modes.join(',')}`;
    this.#isReadOnly = false;
    if (!isolation) return this.#control(sql);
    // Without SESSION this holds for the next transaction only.
    return this.#control(`SET TRANSACTION ISOLATION LEVEL ${isolation}`).then(() => this.#control(sql));
  }

  commit(): Promise<boolean> {
    return this.#control('COMMIT').then(() => true);
  }

  rollback(): Promise<unknown> {
    return this.#undo('ROLLBACK');
  }

  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown> {
    const sql = savepointSql(action, name);
    return action === 'rollback' ? this.#undo(sql) : this.#control(sql);
  }

  isInTransaction(): boolean | undefined {
    return this.#isOpen;
  }

  isRefusedWrite(error: unknown): boolean {
    return Object(error).sqlState === '25006';
  }

  /** The server undoes a failed statement by itself. */
  statementSavepoint<T>(send: () => Promise<T>): Promise<T> {
    return send();
  }

  survey(relations: readonly string[]): Promise<Survey> {
    return surveyMysql((sql) => this.#rows(sql), relations);
  }

  release(discard: boolean): void {
    // A primary that refuses writes has been demoted, and a new connection may find its successor.
    const isDirty = discard || this.#isOpen === true || (this.#refusesWrites && !this.hooks.replica);
    // A connection that is being destroyed may still report an error.
    if (this.hooks.onLost && !isDirty) this.client.off('error', this.hooks.onLost);
    this.hooks.release(isDirty);
  }

  async #rows(sql: string): Promise<string[][]> {
    const [rows] = await this.query<object[]>({ sql, nestTables: false });
    return rows.map((row) => Object.values(row).map(String));
  }

  #control(sql: string): Promise<[{ warningStatus?: number }, unknown]> {
    return sendControl(this.hooks, sql, () => this.query(sql));
  }

  /** The server reports a rollback that left changes behind as a success with a warning. */
  async #undo(sql: string): Promise<void> {
    const [{ warningStatus }] = await this.#control(sql);
    if (!warningStatus) return;
    const warning = (await this.#rows('SHOW WARNINGS')).find(([, code]) => code === INCOMPLETE_ROLLBACK);
    if (!warning) return;
    logFailure(
      'A rollback left changes behind: the transaction wrote to a table whose engine has no transactions, such as ' +
        'MyISAM, Aria or MEMORY.\nConvert that table with ALTER TABLE ... ENGINE = InnoDB.',
      warning[2],
    );
  }

  #send<T>(method: string, query: string | object, values: unknown): Promise<T> {
    if (typeof query === 'string') this.#isReadOnly ||= ASKS_FOR_READ_ONLY.test(query);
    return new Promise<T>((resolve, reject) => {
      const callback: Callback = (error, rows, fields) => {
        if (!error) {
          this.#noteStatus(rows, fields);
          return resolve([rows, fields] as T);
        }
        this.#noteFailure(error);
        const kind = classifyMysqlError(error);
        if (kind === 'rejected' || kind === 'conflict') this.#askStatus(() => reject(error));
        else reject(error);
      };
      const args = values === undefined ? [query, callback] : [query, values, callback];
      Reflect.apply(Reflect.get(this.client, method) as () => void, this.client, args);
    });
  }

  /** An error carries no status, and some errors end the transaction. */
  #askStatus(then: () => void): void {
    const callback: Callback = (error, rows, fields) => {
      if (error) this.#isOpen = false;
      else this.#noteStatus(rows, fields);
      then();
    };
    Reflect.apply(this.client.query, this.client, ['DO 0', callback]);
  }

  #noteFailure(error: unknown): void {
    const { errno } = Object(error);
    this.#refusesWrites ||= READ_ONLY_SERVER.includes(errno) || (errno === READ_ONLY_TRANSACTION && !this.#isReadOnly);
  }

  /** An answer without rows has the status, and no query that gives rows can end a transaction. */
  #noteStatus(rows: unknown, fields: unknown[] | undefined): void {
    const last = Array.isArray(rows) ? rows[fields?.findLastIndex((field) => field === undefined) ?? -1] : rows;
    const status: unknown = Object(last).serverStatus;
    if (typeof status === 'number') this.#isOpen = (status & IN_TRANSACTION) !== 0;
  }
}

function noLocalSettings(): Error {
  return new UnsupportedOperationError(
    'MySQL and MariaDB have no settings that last for one transaction.\nUse onBegin in place of localSettings.',
  );
}
