import type { ServerBeginOptions } from '../../../transactions/src/extension.js';

/** What a database needs, besides a savepoint, for that savepoint to act as a transaction. */
export interface Imitation {
  begin?(options: ServerBeginOptions): Promise<unknown>;
  /** Hears of each statement before it is sent. */
  notice?(sql: string, values: unknown): Promise<unknown>;
  /** Runs inside the savepoint, and rejects where COMMIT would. */
  commit?(): Promise<unknown>;
  /** Runs after the savepoint, however it ended. */
  end?(): Promise<unknown>;
}

/** A connection of one of this package's drivers, or the client of another. */
export interface Queryable {
  query(sql: string, values?: unknown[]): Promise<unknown>;
}

export function imitateSqlite(database: Queryable): Imitation {
  return {
    begin: async ({ readOnly }) => readOnly && database.query('PRAGMA query_only = ON'),
    end: () => database.query('PRAGMA query_only = OFF'),
  };
}
