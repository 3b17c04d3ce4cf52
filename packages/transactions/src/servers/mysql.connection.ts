import type { EventEmitter } from 'node:events';
import type { BeginOptions, ErrorKind } from '../driver.interface.js';
import type { IsolationLevel } from '../options/transaction-options.interface.js';
import type { ServerConnection, Survey } from '../server-connection.interface.js';
import { type ConnectionHooks, sendControl } from './connection-hooks.js';
import { savepointSql } from './savepoint-sql.js';

type Callback = (error: unknown, rows: unknown, fields: unknown[] | undefined) => void;

/** A connection of mysql2, in its callback form. */
export interface MysqlClient extends EventEmitter {
  query(query: never, values: never, callback: never): unknown;
}

// A deadlock, and MariaDB's "record has changed since last read".
const CONFLICTS = [1213, 1020];
// The server is shutting down, or has aborted or killed the connection.
const DISCONNECTS = [1053, 1152, 1927];
// The statement was interrupted, or the engine failed in mid-commit.
const INCONCLUSIVE = [1317, 1180];

const IN_TRANSACTION = 1;

/** Only the catalog keeps a view from writing here, so it is asked often. */
const SURVEY_LIFETIME = 5000;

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

  async begin({ isolation, readOnly }: BeginOptions): Promise<void> {
    // Without SESSION this holds for the next transaction only.
    if (isolation) await this.#control(`SET TRANSACTION ISOLATION LEVEL ${isolation}`);
    await this.#control(readOnly ? 'START TRANSACTION READ ONLY' : 'START TRANSACTION');
  }

  async commit(): Promise<boolean> {
    await this.#control('COMMIT');
    return true;
  }

  rollback(): Promise<unknown> {
    return this.#control('ROLLBACK');
  }

  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown> {
    return this.#control(savepointSql(action, name));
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

  async survey(relations: readonly string[]): Promise<Survey> {
    const level = await this.#rows(
      "SHOW SESSION VARIABLES WHERE variable_name IN ('transaction_isolation', 'tx_isolation')",
    );
    // In hexadecimal, as quoting depends on the server's mode.
    const names = relations.map((name) => `_utf8mb4 x'${Buffer.from(name.toLowerCase()).toString('hex')}'`);
    const sql = `SELECT table_name FROM information_schema.tables WHERE lower(table_name) IN (${names}) AND table_type <> 'BASE TABLE'`;
    const others = names.length === 0 ? [] : (await this.#rows(sql)).map(([name]) => name.toLowerCase());
    return {
      isolation: level[0]?.[1].replace('-', ' ') as IsolationLevel | undefined,
      isPlain: new Map(relations.map((name) => [name, !others.includes(name.toLowerCase())])),
      lifetime: SURVEY_LIFETIME,
    };
  }

  release(discard: boolean): void {
    const isDirty = discard || this.#isOpen === true;
    // A connection that is being destroyed may still report an error.
    if (this.hooks.onLost && !isDirty) this.client.off('error', this.hooks.onLost);
    this.hooks.release(isDirty);
  }

  async #rows(sql: string): Promise<string[][]> {
    const [rows] = await this.query<object[]>({ sql, nestTables: false });
    return rows.map((row) => Object.values(row).map(String));
  }

  #control(sql: string): Promise<unknown> {
    return sendControl(this.hooks, sql, () => this.query(sql));
  }

  async #send<T>(method: string, query: string | object, values: unknown): Promise<T> {
    try {
      return await this.#call(method, query, values);
    } catch (error) {
      // An error carries no status, and some errors end the transaction.
      const isAnswered = ['rejected', 'conflict'].includes(classifyMysqlError(error));
      if (isAnswered) await this.#call('query', 'DO 0', undefined).catch(() => (this.#isOpen = false));
      throw error;
    }
  }

  #call<T>(method: string, query: string | object, values: unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      const callback: Callback = (error, rows, fields) => {
        if (error) return reject(error);
        this.#noteStatus(rows, fields);
        resolve([rows, fields] as T);
      };
      const args = values === undefined ? [query, callback] : [query, values, callback];
      Reflect.apply(Reflect.get(this.client, method) as () => void, this.client, args);
    });
  }

  /** An answer without rows has the status, and no query that gives rows can end a transaction. */
  #noteStatus(rows: unknown, fields: unknown[] | undefined): void {
    const last = Array.isArray(rows) ? rows[fields?.findLastIndex((field) => field === undefined) ?? -1] : rows;
    const status: unknown = Object(last).serverStatus;
    if (typeof status === 'number') this.#isOpen = (status & IN_TRANSACTION) !== 0;
  }
}
