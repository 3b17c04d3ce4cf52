import { PostgresLocalState, scanStatement, type ServerBeginOptions } from '../../../transactions/src/extension.js';
import { type DriverConnection, UnsupportedOperationError } from '../../../transactions/src/index.js';
import type { Imitation, Queryable } from './imitation.js';

const CUSTOM_SETTING = /\b(?:(?:set_config|current_setting)\s*\(\s*'|set\s+local\s+)([\w$]+(?:\.[\w$]+)+)/gi;
const COMPUTED_SETTING = /\bset\s+local\s+[\w."]*(?:%|'\s*\|\|)|\bset_config\s*\((?!\s*(?:'[\w$.]+'|\$\d+)[\w:]*\s*,)/i;
const TEMPORARY_TABLE = /\bcreate\s+(?:\w+\s+)?temp\w*\s+table\s[^;]*?\bon\s+commit\s+\w+/gi;

const SESSION_SETTINGS = `pg_settings WHERE source = 'session' AND name NOT LIKE 'transaction%'`;
// The texts of extensions would only make the imitation unsure.
const STORED_TEXTS = `
  SELECT prosrc AS text FROM pg_proc
  WHERE pronamespace NOT IN ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = pg_proc.oid AND deptype = 'e')
    AND prosrc ~* 'set_config|current_setting|set[[:space:]]+local|on[[:space:]]+commit'
  UNION ALL SELECT pg_get_expr(polqual, polrelid) FROM pg_policy WHERE polqual IS NOT NULL`;
const CLOSE_CURSORS = `DO $$ DECLARE open text; BEGIN
  FOREACH open IN ARRAY ARRAY(SELECT name FROM pg_cursors WHERE NOT is_holdable AND name <> '')
  LOOP EXECUTE format('CLOSE %I', open); END LOOP; END $$`;

/** Ends at each commit what PostgreSQL ends there. The engine's `LocalState` does most; this adds what functions hide. */
export class PostgresImitation implements Imitation {
  readonly #state = new PostgresLocalState();
  readonly #connection: DriverConnection;
  /** The settings that the pool has made, which `#state` puts back. */
  #kept: string[] = [];
  /** Whether a setting may be changed under a name that no text has. */
  #hasUnnamed = false;

  /** `isWatched` tells whether `notice` will hear of every statement. */
  static async on(database: Queryable, lockTimeout: number, isWatched: boolean): Promise<Imitation> {
    const imitation = new PostgresImitation(database);
    // A row that the test transaction of another data source has locked would be waited for without end.
    await database.query(
      `SELECT set_config('lock_timeout', '${Math.ceil(lockTimeout)}', true) WHERE current_setting('lock_timeout') = '0'`,
    );
    imitation.#kept = await imitation.#texts(`SELECT name AS text FROM ${SESSION_SETTINGS}`);
    for (const name of [...imitation.#kept, 'role']) await imitation.#remember(name);
    await imitation.#search((await imitation.#texts(STORED_TEXTS)).join(';'));
    imitation.#hasUnnamed ||= !isWatched;
    return imitation;
  }

  private constructor(private readonly database: Queryable) {
    // The client of a user's driver may take nothing but a text, and answer with bare rows.
    const query = async ({ text }: { text: string }) => ({ rows: await this.#rows(text) });
    this.#connection = ('isRefusedWrite' in database ? database : { query }) as never;
  }

  async begin({ readOnly, timeout, settings = {} }: ServerBeginOptions): Promise<void> {
    for (const [name, value] of Object.entries(settings)) {
      await this.#remember(name);
      await this.database.query('SELECT set_config($1, $2, true)', [name, value]);
    }
    if (readOnly) await this.database.query('SET TRANSACTION READ ONLY');
    if (!timeout) return;
    const limit = Math.min(Math.ceil(timeout) + 50, 2 ** 31 - 1);
    await this.database.query(`SELECT set_config('statement_timeout', '${limit}', true)
      WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '${limit} ms'`);
  }

  async notice(sql: string, values: unknown): Promise<void> {
    const statement = scanStatement(sql, 'postgres');
    try {
      await this.#search(sql);
      if (statement.leavesLocalState) await this.#state.before(this.#connection, statement, values);
    } catch (error) {
      // Any other failure is that of the transaction, and the statement will fail too.
      this.#hasUnnamed ||= error instanceof UnsupportedOperationError;
    }
  }

  async commit(): Promise<void> {
    await this.#state.end(this.#connection, { isOutermost: true });
    const others = `${SESSION_SETTINGS} AND name <> ALL ('{${this.#kept}}')`;
    const reset = this.#hasUnnamed ? 'RESET ALL' : `SELECT set_config(name, NULL, true) FROM ${others}`;
    await this.database.query(`${CLOSE_CURSORS}; ${reset}`);
    if (this.#hasUnnamed) await this.#state.end(this.#connection, { isOutermost: false });
  }

  /** Looks for names in a text that is no plain statement, such as the body of a function. */
  async #search(text: string): Promise<void> {
    // After an unnamed change, the present value of a setting may already be a transaction's own.
    if (!this.#hasUnnamed) for (const [, name] of text.matchAll(CUSTOM_SETTING)) await this.#remember(name);
    for (const [create] of text.matchAll(TEMPORARY_TABLE)) await this.#tell(create);
    this.#hasUnnamed ||= COMPUTED_SETTING.test(text);
  }

  #remember(setting: string): Promise<void> {
    return this.#tell('SELECT set_config($1, NULL, true)', [setting]);
  }

  #tell(sql: string, values?: unknown[]): Promise<void> {
    return this.#state.before(this.#connection, scanStatement(sql, 'postgres'), values);
  }

  async #texts(sql: string): Promise<string[]> {
    return (await this.#rows(sql)).map(({ text }) => text);
  }

  async #rows(sql: string): Promise<Record<string, string>[]> {
    const result = await this.database.query(sql);
    return Array.isArray(result) ? result : (Object(result).rows ?? []);
  }
}
