import { savepointSql } from '../../../transactions/src/extension.js';
import type { BeginOptions } from '../../../transactions/src/index.js';
import type { Connection, ControlHooks } from './database.js';

/** A database of better-sqlite3. */
export interface Handle {
  readonly open: boolean;
  readonly inTransaction: boolean;
  exec(sql: string): unknown;
}

/** A prepared statement of better-sqlite3. */
export interface Prepared {
  readonly reader: boolean;
  all(...values: unknown[]): unknown;
  run(...values: unknown[]): unknown;
}

/** SQLite's one connection, for as long as it is someone's turn. */
export class SqliteConnection implements Connection {
  #readOnly = false;

  constructor(
    readonly client: Handle,
    private readonly prepare: (sql: string) => Promise<Prepared>,
    private readonly hooks: ControlHooks,
    private readonly endTurn?: () => void,
  ) {}

  /** Gives the rows, or for a statement without any, what it has changed. */
  async query(sql: string, values: unknown[] = []): Promise<unknown> {
    const statement = await this.prepare(sql);
    const bound = values.map((value) => (typeof value === 'boolean' ? Number(value) : value));
    return statement.reader ? statement.all(...bound) : statement.run(...bound);
  }

  async begin({ readOnly }: BeginOptions): Promise<void> {
    this.#readOnly = readOnly;
    if (readOnly) this.client.exec('PRAGMA query_only = ON');
    this.#control('BEGIN');
  }

  async commit(): Promise<boolean> {
    this.#control('COMMIT');
    return true;
  }

  async rollback(): Promise<void> {
    // Some errors end the transaction by themselves.
    if (this.client.inTransaction) this.#control('ROLLBACK');
  }

  async savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<void> {
    this.#control(savepointSql(action, name));
  }

  isInTransaction(): boolean {
    return this.client.inTransaction;
  }

  isRefusedWrite(error: unknown): boolean {
    return Object(error).code === 'SQLITE_READONLY';
  }

  release(discard: boolean): void {
    // The only connection cannot be thrown away, so it is cleaned once a statement already on its way has run.
    if (discard) setImmediate(() => this.#handBack());
    else this.#handBack();
  }

  #control(sql: string): void {
    const answered = this.hooks.onControl?.(sql);
    try {
      this.client.exec(sql);
    } catch (error) {
      answered?.(error);
      throw this.hooks.mapError?.(error, sql) ?? error;
    }
    answered?.();
  }

  #handBack(): void {
    const { client } = this;
    try {
      if (client.inTransaction) client.exec('ROLLBACK');
      if (this.#readOnly && client.open) client.exec('PRAGMA query_only = OFF');
    } finally {
      this.endTurn?.();
    }
  }
}
