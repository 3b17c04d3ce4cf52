import type { BeginOptions, DriverConnection, TransactionDriver } from '../../../transactions/src/index.js';

/** What a database needs, besides a savepoint, for that savepoint to act as a transaction. */
export interface Imitation {
  begin?(options: BeginOptions): Promise<unknown>;
  /** Runs inside the savepoint, and rejects where COMMIT would. */
  commit?(): Promise<unknown>;
  /** Runs after the savepoint, however it ended. */
  end?(): Promise<unknown>;
}

interface Queryable {
  query(sql: string): Promise<unknown>;
}

// The statements that put back the settings of the session.
const BASELINE = `
  SELECT format('SET LOCAL role = %L; RESET ALL; SELECT ', current_setting('role'))
    || coalesce(string_agg(format('set_config(%L, %L, true)', name, setting), ', '), '') AS sql
  FROM pg_settings
  WHERE source = 'session' AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`;

// Checking the deferred constraints makes them immediate for the rest of the real transaction.
const DEFER_AGAIN = `
  DO $$ DECLARE names text; BEGIN
    SELECT string_agg(name, ', ') INTO names FROM (
      SELECT format('%s.%I', connamespace::regnamespace, conname) AS name FROM pg_constraint
      WHERE has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace)
      GROUP BY connamespace, conname HAVING bool_or(condeferred) AND bool_and(condeferrable)
    ) AS deferred;
    IF names IS NOT NULL THEN EXECUTE 'SET CONSTRAINTS ' || names || ' DEFERRED'; END IF;
  END $$`;

async function postgres(database: Queryable, lockTimeout: number): Promise<Imitation> {
  // A row that the test transaction of another data source has locked would be waited for without end.
  await database.query(
    `SELECT set_config('lock_timeout', '${Math.ceil(lockTimeout)}', true) WHERE current_setting('lock_timeout') = '0'`,
  );
  const result = await database.query(BASELINE);
  const [{ sql: restore }] = Array.isArray(result) ? result : Object(result).rows;
  return {
    async begin({ readOnly, timeout }) {
      if (readOnly) await database.query('SET TRANSACTION READ ONLY');
      if (timeout)
        await database.query(`SET LOCAL statement_timeout = ${Math.min(Math.ceil(timeout) + 50, 2 ** 31 - 1)}`);
    },
    // What SET LOCAL has set, a tenant for one, would otherwise outlive the savepoint.
    commit: () => database.query(`SET CONSTRAINTS ALL IMMEDIATE; ${restore}; ${DEFER_AGAIN}`),
  };
}

function sqlite(database: Queryable): Imitation {
  return {
    begin: async ({ readOnly }) => readOnly && database.query('PRAGMA query_only = ON'),
    end: () => database.query('PRAGMA query_only = OFF'),
  };
}

/** The imitation for a connection that is in its real transaction. A driver of the user's own has only savepoints. */
export async function imitationFor(
  { dialect = 'postgres' }: TransactionDriver,
  connection: DriverConnection,
  lockTimeout: number,
): Promise<Imitation> {
  const { runner, client } = connection as { runner?: Queryable; client?: Queryable };
  const database = runner ?? client;
  if (typeof database?.query !== 'function' || dialect === 'mysql') return {};
  return dialect === 'sqlite' ? sqlite(database) : postgres(database, lockTimeout);
}
