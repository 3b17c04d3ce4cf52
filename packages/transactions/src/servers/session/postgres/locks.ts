import type { DriverConnection } from '../../../driver.interface.js';
import type { Statement } from '../../../sql/statement.js';
import { digestOf } from '../lock-key.js';
import { ask, OWN_LOCKS } from './query.js';
import type { LockKey, SessionLocks } from '../session-tools.interface.js';

const LOCK_NOT_AVAILABLE = '55P03';
const SAVEPOINT = 'SAVEPOINT nest_execution_lock';

// A session gets a lock that it already holds at once. The server lists a key as two halves, however it was given.
const take = (suffix: string): string => `CASE objsubid
  WHEN 1 THEN pg_catalog.pg_try_advisory_xact_lock${suffix}((classid::int8 << 32) | objid::int8)
  ELSE pg_catalog.pg_try_advisory_xact_lock${suffix}(classid::int4, objid::int4) END`;
const HOLD_UNTIL_END = `
  SELECT CASE mode WHEN 'ShareLock' THEN ${take('_shared')} ELSE ${take('')} END
  FROM ${OWN_LOCKS} AND locktype = 'advisory'`;

/** PostgreSQL's advisory locks. Each has a form that ends with the transaction, and that no unlock can release. */
export class PostgresLocks implements SessionLocks {
  mayHold = false;

  async before(connection: DriverConnection, statement: Statement, _: unknown, hasWritten: boolean): Promise<void> {
    this.mayHold ||= statement.sessionLock === 'takes';
    if (statement.traces.unlocks && (hasWritten || statement.effect === 'write')) await ask(connection, HOLD_UNTIL_END);
  }

  async lock(connection: DriverConnection, key: LockKey, timeout: number): Promise<boolean> {
    const id = [String(digestOf(key).readBigInt64BE())];
    const [isTaken] = await ask(connection, 'SELECT pg_catalog.pg_try_advisory_xact_lock($1::int8)::text', id);
    // To the server, a limit of zero is none.
    if (isTaken === 'true' || timeout <= 0) return isTaken === 'true';

    const limit = Math.min(Math.ceil(timeout), 2 ** 31 - 1);
    // Pgpool-II sends a batch to the primary alone, so a savepoint that spans round trips is set and ended singly.
    await ask(connection, SAVEPOINT);
    const [usual] = await ask(connection, `SHOW lock_timeout; SET LOCAL lock_timeout = ${limit}`);
    let isGranted = true;
    try {
      await ask(
        connection,
        "SELECT pg_catalog.pg_advisory_xact_lock($1::int8), pg_catalog.set_config('lock_timeout', $2, true)",
        [...id, usual],
      );
    } catch (error) {
      if (Object(error).code !== LOCK_NOT_AVAILABLE) throw error;
      await ask(connection, `ROLLBACK TO ${SAVEPOINT}`);
      isGranted = false;
    }
    await ask(connection, `RELEASE ${SAVEPOINT}`);
    return isGranted;
  }

  async releaseAll(connection: DriverConnection): Promise<void> {
    if (this.mayHold) await ask(connection, 'SELECT pg_catalog.pg_advisory_unlock_all()');
    this.mayHold = false;
  }
}
