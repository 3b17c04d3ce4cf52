import type { BeginOptions } from '../driver.interface.js';

const MILLISECONDS: Record<string, number> = { '': 1, ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

export function beginSql({ isolation, readOnly }: BeginOptions): string {
  return `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`;
}

/** The server would not notice a dropped connection until the statement ends. The margin lets our own error win. */
function serverLimit(timeout: number): number {
  return Math.min(Math.ceil(timeout) + 50, 2 ** 31 - 1);
}

/** What limits the statements of a transaction to `timeout`, unless the limit that the server has `shown` is stricter. */
export function limitSql(timeout: number, shown: string): string | undefined {
  const [, amount, unit] = /^(\d+)(\D*)$/.exec(shown) ?? [];
  const current = Number(amount) * MILLISECONDS[unit];
  const limit = serverLimit(timeout);
  return current > 0 && current <= limit ? undefined : `SET LOCAL statement_timeout = ${limit}`;
}

/** The same in one statement. It takes a snapshot, which a transaction must not do ahead of its own statements. */
export function limitReadSql(timeout: number): string {
  const limit = serverLimit(timeout);
  return (
    `SELECT pg_catalog.set_config('statement_timeout', '${limit}', true) WHERE ` +
    `pg_catalog.current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '${limit} ms'`
  );
}

/** It lasts to the end of the query that follows, as each transaction takes the setting afresh. */
export const READ_ONLY_SQL = 'SET transaction_read_only = on';

/** Names count across schemas, since the search path may differ from one connection to the next. */
export const SURVEY_SQL = `
  SELECT pg_catalog.json_build_array(pg_catalog.current_setting('default_transaction_isolation'), (
    SELECT pg_catalog.json_object_agg(name, plain) FROM (
      SELECT relname AS name,
        pg_catalog.bool_and(relkind IN ('r', 'p', 'm') AND relpersistence <> 't' AND NOT relrowsecurity) AS plain
      FROM pg_catalog.pg_class
      WHERE relkind IN ('r', 'p', 'm', 'v', 'f', 'S') AND relname = ANY ($1::name[] || ARRAY(
        SELECT relname FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace space ON space.oid = relnamespace
        WHERE nspname = pg_catalog.current_schema() AND relkind IN ('r', 'p', 'v') LIMIT 1000))
      GROUP BY relname) AS relations))::text AS survey`;
