import type { DriverConnection } from '../../../driver.interface.js';
import { resolve } from '../../../sql/session/calls.js';
import { isLocalChange } from '../../../sql/session/settings.js';
import type { Statement } from '../../../sql/statement.js';
import { fold } from '../../../sql/text/token.js';
import { quote, UnsupportedOperationError } from '../../../transaction.errors.js';
import { CHECK_SQL, HAS_DEFERRED_SQL, RESET_SQL, SETTLE_SQL } from './constraints.js';
import { ask, executeEachSql, textSql } from './query.js';
import { SavedSettings } from './settings.js';
import type { LocalState } from '../session-tools.interface.js';

/** What is known of a session, from one transaction to the next. */
interface Session {
  /** Its tables with ON COMMIT DELETE ROWS, which the catalog does not tell from others. */
  readonly emptied: Set<string>;
  /** Until this time the database is taken to have no constraint that is deferred by default. */
  noneDeferredUntil: number;
}

/** A constraint that appears in the meantime is still checked, so the catalog's word can last. */
const CATALOG_LIFETIME = 5000;

const sessions = new WeakMap<object, Session>();

function sessionOf(connection: DriverConnection): Session {
  const client: object = Reflect.get(connection, 'client') ?? connection;
  const session = sessions.get(client) ?? { emptied: new Set(), noneDeferredUntil: 0 };
  sessions.set(client, session);
  return session;
}

/** Ends the settings, constraint modes, cursors and temporary tables that the text of statements shows. */
export class PostgresLocalState implements LocalState {
  readonly #settings = new SavedSettings();
  readonly #cursors = new Set<string>();
  readonly #dropped = new Set<string>();
  #setsConstraints = false;

  async before(connection: DriverConnection, statement: Statement, values: unknown): Promise<void> {
    const { setsConstraints, cursors, tables } = statement.traces;
    await this.#settings.before(connection, changesOf(statement, values), statement.effect === 'unsure');
    this.#setsConstraints ||= setsConstraints;
    for (const name of cursors) this.#cursors.add(name);
    for (const { name, onCommit } of tables) {
      const { emptied } = sessionOf(connection);
      const isNoted = this.#dropped.has(name) || emptied.has(name);
      if (onCommit === 'preserve' && !isNoted) continue;
      // CREATE leaves a table that exists as it is.
      const existing = await ask(connection, temporaryTablesSql([name], 'relname'));
      if (existing.length > 0) continue;
      for (const names of [this.#dropped, emptied]) names.delete(name);
      if (onCommit !== 'preserve') (onCommit === 'drop' ? this.#dropped : emptied).add(name);
    }
  }

  async end(connection: DriverConnection, { isOutermost }: { isOutermost: boolean }): Promise<void> {
    const session = sessionOf(connection);
    const maySettle = isOutermost && !this.#setsConstraints && session.noneDeferredUntil <= performance.now();
    const steps = [
      ...(maySettle ? [HAS_DEFERRED_SQL] : []),
      // The limit is not meant for the commit.
      ...this.#settings.restoreSql((name) => name === 'statement_timeout'),
      ...(maySettle ? [SETTLE_SQL] : []),
      ...(isOutermost ? [this.#setsConstraints ? RESET_SQL : CHECK_SQL] : []),
      // The role that made a table may be the only one that can drop it.
      ...this.#endObjectsSql(isOutermost ? [...session.emptied] : []),
      ...this.#settings.restoreSql((name) => name !== 'statement_timeout'),
    ];
    if (steps.length === 0) return;
    const [hasDeferred] = await ask(connection, steps.join('; '));
    if (maySettle && hasDeferred === 'false') session.noneDeferredUntil = performance.now() + CATALOG_LIFETIME;
  }

  #endObjectsSql(emptied: readonly string[]): string[] {
    const open = `pg_catalog.pg_cursors WHERE NOT is_holdable AND name IN (${[...this.#cursors].map(textSql)})`;
    return [
      ...(this.#cursors.size > 0 ? [`SELECT pg_catalog.format('CLOSE %I', name) FROM ${open}`] : []),
      ...commandOnTablesSql('DROP TABLE %s CASCADE', [...this.#dropped]),
      ...commandOnTablesSql('TRUNCATE %s', emptied),
    ].map(executeEachSql);
  }
}

/** The query for a command on those of the tables that exist, and that the transaction could have written to. */
function commandOnTablesSql(command: string, names: readonly string[]): string[] {
  if (names.length === 0) return [];
  const column = `pg_catalog.format('${command}', pg_catalog.string_agg(oid::regclass::text, ', '))`;
  return [
    `${temporaryTablesSql(names, column)} AND pg_catalog.has_table_privilege(oid, 'TRUNCATE')
      AND pg_catalog.current_setting('transaction_read_only') = 'off' HAVING pg_catalog.count(*) > 0`,
  ];
}

function temporaryTablesSql(names: readonly string[], column: string): string {
  return `SELECT ${column} FROM pg_catalog.pg_class
    WHERE relnamespace = pg_catalog.pg_my_temp_schema() AND relname = ANY (ARRAY[${names.map(textSql)}]::name[])`;
}

/** By name, whether the statement's last change of that setting is local. One that might be counts as local. */
function changesOf({ sql, traces }: Statement, values: unknown): Map<string, boolean> {
  const changes = new Map<string, boolean>();
  for (const change of traces.settings) {
    const name = resolve(change.name, values);
    const isLocal = resolve(change.isLocal, values) === undefined || isLocalChange(change, values);
    if (name !== undefined) changes.set(fold(name), isLocal);
    else if (isLocal) {
      throw new UnsupportedOperationError(
        `Cannot run ${quote(sql)} in this transaction: the server computes the name of the setting, so the setting ` +
          "could not be put back when this transaction ends and the request's goes on.\n" +
          'Give set_config() the name as a literal or as a parameter, with one call for each setting.',
      );
    }
  }
  return changes;
}
