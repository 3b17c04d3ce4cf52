import type { LocalSettings, ServerBeginOptions } from '../server-connection.interface.js';

const MILLISECONDS: Record<string, number> = { '': 1, ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

export function beginSql({ isolation, readOnly, deferrable }: ServerBeginOptions): string {
  const level = isolation ? ` ISOLATION LEVEL ${isolation}` : '';
  return `BEGIN${level}${readOnly ? ' READ ONLY' : ''}${deferrable ? ' DEFERRABLE' : ''}`;
}

/** The statement that applies `settings` in order, until the transaction ends. There is none for no settings. */
export function settingsQuery(settings: LocalSettings | undefined): [sql: string, values: string[]] | undefined {
  if (!settings) return undefined;
  const values: string[] = [];
  const calls: string[] = [];
  for (const [name, value] of Object.entries(settings)) {
    values.push(name, value);
    calls.push(`pg_catalog.set_config($${values.length - 1}, $${values.length}, true)`);
  }
  return calls.length > 0 ? [`SELECT ${calls.join(', ')}`, values] : undefined;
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
