import type { DriverConnection } from '../../../driver.interface.js';
import { sendToolQuery } from '../tool-query.js';

type Result = { readonly rows: Record<string, unknown>[] };

/** Sends one or more statements, and gives the first value of each that has rows. */
export async function ask(connection: DriverConnection, sql: string, values?: unknown[]): Promise<string[]> {
  const results = await sendToolQuery<Result | Result[]>(connection, { text: sql }, values);
  return [results].flat().flatMap(({ rows }) => (rows.length > 0 ? String(Object.values(rows[0])[0]) : []));
}

/** A text for a batch, which can have no parameters. It is in hexadecimal, as quoting depends on the server's mode. */
export function textSql(text: string): string {
  return `pg_catalog.convert_from(pg_catalog.decode('${Buffer.from(text).toString('hex')}', 'hex'), 'UTF8')`;
}

export function nameSql(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Runs `sql` for its errors or its side effects on the session, and undoes the rest. */
export function trialSql(sql: string): string {
  const savepoint = 'SAVEPOINT nest_execution_trial';
  return `${savepoint}; ${sql}; ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`;
}

/** Runs each of the commands that `query` selects. */
export function executeEachSql(query: string): string {
  return `DO $$ DECLARE command text; BEGIN FOREACH command IN ARRAY ARRAY(${query}) LOOP EXECUTE command; END LOOP; END $$`;
}

export const OWN_LOCKS = 'pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid()';
