import type { DriverConnection } from '../../../driver.interface.js';
import { ask, nameSql, textSql, trialSql } from './query.js';

// These belong to the transaction itself, or cannot be read.
const UNRESTORABLE = /^(?:transaction_(?:isolation|read_only|deferrable)|seed)$/;

interface Saved {
  /** What the setting goes back to. */
  readonly value: string;
  /** Its local value when a change for the session came. If that change was undone, this is its value again. */
  readonly overridden?: string;
}

/** The values that settings had before a transaction changed them for itself. */
export class SavedSettings {
  readonly #saved = new Map<string, Saved>();

  /** Takes, by name, whether the last change that a statement is about to make is local. */
  async before(connection: DriverConnection, changes: ReadonlyMap<string, boolean>, isQuery: boolean): Promise<void> {
    const saved = this.#saved;
    // RESET ALL spares the role.
    const reset = changes.has('all') ? [...saved.keys()].filter((name) => !/^(?:role|session_auth)/.test(name)) : [];
    const names = [...new Set([...changes.keys(), ...reset])].filter((name) => {
      const isLocalNow = saved.has(name) && saved.get(name)?.overridden === undefined;
      return !UNRESTORABLE.test(name) && isLocalNow !== (changes.get(name) ?? false);
    });
    if (names.length === 0) return;

    const values = await ask(connection, names.map(isQuery ? selectSql : showSql).join('; '));
    for (const [index, name] of names.entries()) {
      const [now, known] = [values[index], saved.get(name)];
      if (known && !changes.get(name)) saved.set(name, { value: known.value, overridden: now });
      else saved.set(name, { value: known?.overridden === now ? known.value : now });
    }
  }

  /** The statements that put the chosen settings back, latest first, as a role may have been needed for what followed. */
  restoreSql(isChosen: (name: string) => boolean): string[] {
    return [...this.#saved]
      .filter(([name]) => isChosen(name))
      .reverse()
      .map(([name, { value, overridden }]) => {
        const test = overridden === undefined ? `<> ${textSql(value)}` : `= ${textSql(overridden)}`;
        return (
          `SELECT pg_catalog.set_config(${textSql(name)}, ${textSql(value)}, true) ` +
          `WHERE pg_catalog.current_setting(${textSql(name)}, true) ${test}`
        );
      });
  }
}

function selectSql(name: string): string {
  return `SELECT coalesce(pg_catalog.current_setting(${textSql(name)}, true), '')`;
}

/**
 * For SET. A SELECT would take the transaction's snapshot ahead of its own LOCK or SET TRANSACTION, and SHOW does not. SHOW knows
 * a custom setting only once it has been set, even if that was undone.
 */
function showSql(name: string): string {
  const sql = name.split('.').map(nameSql).join('.');
  return name.includes('.') ? `${trialSql(`SET LOCAL ${sql} TO DEFAULT`)}; SHOW ${sql}` : `SHOW ${sql}`;
}
