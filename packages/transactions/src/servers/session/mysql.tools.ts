import type { DriverConnection } from '../../driver.interface.js';
import type { LockName } from '../../sql/session/releases.js';
import type { Statement } from '../../sql/statement.js';
import { quote, UnsupportedOperationError } from '../../transaction.errors.js';
import { digestOf } from './lock-key.js';
import { refuseInMode } from './mode.js';
import { plainTools } from './plain.tools.js';
import type { LockKey, SessionLocks, SessionTools } from './session-tools.interface.js';
import { sendToolQuery } from './tool-query.js';

// A lock's name is shared by all databases of the server. Only MariaDB waits for a fraction of a second.
const LOCK = `SELECT GET_LOCK(SHA2(CONCAT(HEX(COALESCE(DATABASE(), '')), ?), 256),
  IF(VERSION() LIKE '%MariaDB%', ?, CEIL(?)))`;
const LONGEST_WAIT = 2 ** 31 - 1;
const UNKNOWN_COLUMN = [1054, 1109];

/** The first value of the answer, whatever the pool's options make of rows. */
async function ask(connection: DriverConnection, sql: string, values?: unknown): Promise<string> {
  const query = { sql, rowsAsArray: true, nestTables: false, namedPlaceholders: isNamed(values) };
  const [rows] = await sendToolQuery<[unknown[][]]>(connection, query, values);
  return String(rows[0]?.[0]);
}

function isNamed(values: unknown): boolean {
  return typeof values === 'object' && values !== null && !Array.isArray(values) && !Buffer.isBuffer(values);
}

/** MySQL's named locks. None ends with a transaction, but a session's holds are counted, so one more keeps a lock. */
class MysqlLocks implements SessionLocks {
  mayHold = false;
  #hasOwnLock = false;

  async before(
    connection: DriverConnection,
    statement: Statement,
    values: unknown,
    hasWritten: boolean,
  ): Promise<void> {
    const mustHold = hasWritten || statement.effect === 'write';
    for (const name of statement.releasedLocks) {
      if (name !== 'all') {
        if (mustHold) await this.#holdAgain(connection, name, statement, values);
      } else if (this.#hasOwnLock || (mustHold && this.mayHold)) {
        throw refusal(statement, 'Release each lock with RELEASE_LOCK(), or leave that to the end of the transaction.');
      }
    }
    this.mayHold ||= statement.sessionLock === 'takes';
  }

  async lock(connection: DriverConnection, key: LockKey, timeout: number): Promise<boolean> {
    this.mayHold = true;
    const seconds = Math.min(Math.max(timeout, 0), LONGEST_WAIT) / 1000;
    const isTaken = (await ask(connection, LOCK, [digestOf(key).toString('hex'), seconds, seconds])) === '1';
    this.#hasOwnLock ||= isTaken;
    return isTaken;
  }

  async releaseAll(connection: DriverConnection): Promise<void> {
    if (this.mayHold) await ask(connection, 'DO RELEASE_ALL_LOCKS()');
    this.mayHold = this.#hasOwnLock = false;
  }

  async #holdAgain(connection: DriverConnection, name: LockName, statement: Statement, values: unknown): Promise<void> {
    this.mayHold = true;
    const sql = `DO (SELECT IF(IS_USED_LOCK(name) = CONNECTION_ID(), GET_LOCK(name, 0), 0)
      FROM (SELECT ${name.sql} AS name) AS released)`;
    const own = isNamed(values) ? values : name.parameters.map((index) => [values].flat()[index]);
    try {
      await ask(connection, sql, own);
    } catch (error) {
      if (!UNKNOWN_COLUMN.includes(Object(error).errno)) throw error;
      throw refusal(statement, 'Give RELEASE_LOCK() a name that is made of literals and parameters, not of columns.');
    }
  }
}

function refusal({ sql }: Statement, fix: string): Error {
  return new UnsupportedOperationError(
    `Cannot run ${quote(sql)}: it would release a lock before the work that the lock guards is committed.\n${fix}`,
  );
}

/** MySQL has no local settings and no deferred constraints, and tells only a privileged user what a transaction did. */
export const mysqlTools: SessionTools = {
  ...plainTools,
  SessionLocks: MysqlLocks,
  async confirmMode(connection, statement) {
    const mode = await ask(connection, 'SELECT @@SESSION.sql_mode');
    if (mode.includes('NO_BACKSLASH_ESCAPES')) refuseInMode(statement, 'mysql', '');
    else if (mode.includes('ANSI_QUOTES')) refuseInMode(statement, 'mysql', "'");
  },
};
