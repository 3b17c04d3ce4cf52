import type { BeginOptions } from '../../../transactions/src/index.js';
import type { Imitation, Queryable } from './imitation.js';
import { TEXTS_SQL, Traces } from './postgres-traces.js';

const CHANGED = `
  pg_settings WHERE source = 'session'
  AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`;

// Checking the deferred constraints makes them immediate for the rest of the real transaction.
const DEFER_AGAIN = `
  SELECT 'SET CONSTRAINTS ' || string_agg(name, ', ') || ' DEFERRED' FROM (
    SELECT format('%s.%I', connamespace::regnamespace, conname) AS name FROM pg_constraint
    WHERE has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace)
    GROUP BY connamespace, conname HAVING bool_or(condeferred) AND bool_and(condeferrable)
  ) AS deferred HAVING count(*) > 0`;

const CLOSE_CURSORS = `SELECT format('CLOSE %I', name) FROM pg_cursors WHERE NOT is_holdable AND name <> ''`;

/** A map as rows of `key` and `value`. It is in hexadecimal, as quoting depends on the server's settings. */
function rowsOf(map: ReadonlyMap<string, string>): string {
  const hex = Buffer.from(JSON.stringify(Object.fromEntries(map))).toString('hex');
  return `json_each_text(convert_from(decode('${hex}', 'hex'), 'UTF8')::json)`;
}

function executeEach(query: string): string {
  return `DO $$ DECLARE command text; BEGIN FOREACH command IN ARRAY ARRAY(${query}) LOOP EXECUTE command; END LOOP; END $$`;
}

/** Ends at each commit what PostgreSQL ends there: local settings, cursors and temporary tables. */
export class PostgresImitation implements Imitation {
  readonly #traces = new Traces();
  /** The settings of the session, as they were before any transaction changed them. */
  readonly #baseline = new Map<string, string>();
  #role = new Map<string, string>();

  /** `isWatched` tells whether `notice` will hear of every statement. */
  static async on(database: Queryable, lockTimeout: number, isWatched: boolean): Promise<Imitation> {
    const imitation = new PostgresImitation(database);
    // A row that the test transaction of another data source has locked would be waited for without end.
    await database.query(
      `SELECT set_config('lock_timeout', '${Math.ceil(lockTimeout)}', true) WHERE current_setting('lock_timeout') = '0'`,
    );
    const [{ role }] = await imitation.#rows("SELECT current_setting('role') AS role");
    imitation.#role = new Map([['role', role]]);
    for (const { name, setting } of await imitation.#rows(`SELECT name, setting FROM ${CHANGED}`)) {
      imitation.#baseline.set(name, setting);
    }
    await imitation.#remember((await imitation.#rows(TEXTS_SQL)).flatMap(({ text }) => imitation.#traces.read(text)));
    imitation.#traces.hasUnnamedSettings ||= !isWatched;
    return imitation;
  }

  private constructor(private readonly database: Queryable) {}

  async begin({ readOnly, timeout }: BeginOptions): Promise<void> {
    if (readOnly) await this.database.query('SET TRANSACTION READ ONLY');
    if (!timeout) return;
    const limit = Math.min(Math.ceil(timeout) + 50, 2 ** 31 - 1);
    await this.database.query(`SELECT set_config('statement_timeout', '${limit}', true)
      WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '${limit} ms'`);
  }

  async notice(sql: string, values: unknown): Promise<void> {
    // After an unnamed change, the present value of a setting may already be a transaction's own.
    const isKnowable = !this.#traces.hasUnnamedSettings;
    const names = this.#traces.read(sql, values);
    // It fails where the transaction has failed, and then so does the statement.
    if (isKnowable) await this.#remember(names).catch(() => {});
  }

  commit(): Promise<unknown> {
    const { hasUnnamedSettings, tables } = this.#traces;
    const restore = (settings: ReadonlyMap<string, string>): string =>
      `SELECT set_config(key, value, true) FROM ${rowsOf(settings)} WHERE coalesce(current_setting(key, true), '') <> value`;
    const endTables = `
      SELECT format(CASE value WHEN 'drop' THEN 'DROP TABLE IF EXISTS %s CASCADE' ELSE 'DELETE FROM %s' END, oid::regclass)
      FROM pg_class JOIN ${rowsOf(tables)} ON key = relname WHERE relnamespace = pg_my_temp_schema()`;
    const steps = [
      'SET CONSTRAINTS ALL IMMEDIATE',
      restore(this.#role),
      // RESET ALL also clears the custom settings that the pool made and no text has named.
      hasUnnamedSettings ? 'RESET ALL' : `SELECT set_config(name, NULL, true) FROM ${CHANGED}`,
      restore(this.#baseline),
      executeEach(CLOSE_CURSORS),
      ...(tables.size > 0 ? [executeEach(endTables)] : []),
      executeEach(DEFER_AGAIN),
    ];
    return this.database.query(steps.join('; '));
  }

  async #remember(names: readonly string[]): Promise<void> {
    const unknown = names.filter((name) => !this.#baseline.has(name));
    if (unknown.length === 0) return;
    const sql = "SELECT name, coalesce(current_setting(name, true), '') AS setting FROM unnest($1::text[]) AS name";
    for (const { name, setting } of await this.#rows(sql, [unknown])) this.#baseline.set(name, setting);
  }

  async #rows(sql: string, values?: unknown[]): Promise<Record<string, string>[]> {
    const result = await this.database.query(sql, values);
    return Array.isArray(result) ? result : Object(result).rows;
  }
}
