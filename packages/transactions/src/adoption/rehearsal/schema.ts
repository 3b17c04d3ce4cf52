import { setTimeout as sleep } from 'node:timers/promises';
import { logFailure } from '../../log.js';
import type { Dialect } from '../../sql/statement.js';

/** Sends a query of the rehearsal's own, and gives its rows. */
export type Ask = (sql: string) => Promise<readonly object[]>;

// Each gives a table, a column, and what the column depends on.
const QUERIES: Partial<Record<Dialect, string>> = {
  postgres: `SELECT c.relname::text AS a, t.attname::text AS b, 'the clock' AS c FROM pg_attrdef d
    JOIN pg_class c ON c.oid = d.adrelid JOIN pg_attribute t ON t.attrelid = d.adrelid AND t.attnum = d.adnum
    WHERE pg_get_expr(d.adbin, d.adrelid) ~* 'now\\(|''now''|current_time|localtime|transaction_timestamp'`,
  mysql: `SELECT table_name AS a, column_name AS b, referenced_table_name AS c FROM information_schema.key_column_usage
    WHERE table_schema = database() AND referenced_table_name IS NOT NULL`,
};
const LIFETIME = 60_000;
const LONGEST_WAIT = 2000;

/** What statements do not show: the columns that default to PostgreSQL's clock, and MySQL's foreign keys. */
export class Schema {
  ask: Ask | undefined;
  #tables = new Map<string, Map<string, string>>();
  #askedAt = -Infinity;
  #hasFailed = false;

  constructor(private readonly dialect: Dialect) {}

  /** By column, in lower case: the table that it refers to, or `the clock`. */
  columnsOf(table: string): ReadonlyMap<string, string> {
    if (performance.now() - this.#askedAt > LIFETIME) void this.#load();
    return this.#tables.get(table) ?? new Map();
  }

  /** A database that is down must not hold up the start. */
  async prepare(): Promise<void> {
    await Promise.race([this.#load(), sleep(LONGEST_WAIT, undefined, { ref: false })]);
  }

  async #load(): Promise<void> {
    const sql = QUERIES[this.dialect];
    this.#askedAt = performance.now();
    if (!sql || !this.ask) return;
    try {
      const tables = new Map<string, Map<string, string>>();
      for (const row of await this.ask(sql)) {
        const [table, column, source] = Object.values(row).map((name) => String(name).toLowerCase());
        tables.set(table, (tables.get(table) ?? new Map()).set(column, source));
      }
      this.#tables = tables;
    } catch (error) {
      if (!this.#hasFailed) logFailure('The rehearsal cannot read the catalog, and may miss a hazard.', String(error));
      this.#hasFailed = true;
    }
  }
}
