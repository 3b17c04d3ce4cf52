import { refuseInMode } from '../mode.js';
import { PostgresLocalState } from './local-state.js';
import { PostgresLocks } from './locks.js';
import { ask, OWN_LOCKS } from './query.js';
import type { SessionTools } from '../session-tools.interface.js';

// Writing or locking a row assigns an id, except in a foreign table. A statement that matches no row leaves only a weak
// lock on its table. The answer is a text, since an application may parse booleans in its own way.
const HAS_CHANGED = `
  SELECT (pg_catalog.txid_current_if_assigned() IS NOT NULL OR EXISTS (SELECT FROM ${OWN_LOCKS}
    AND locktype IN ('advisory', 'relation') AND mode NOT IN ('AccessShareLock', 'SIReadLock')
    AND (mode NOT IN ('RowShareLock', 'RowExclusiveLock') OR relation IN (SELECT ftrelid FROM pg_catalog.pg_foreign_table))))::text`;

export const postgresTools: SessionTools = {
  LocalState: PostgresLocalState,
  SessionLocks: PostgresLocks,
  hasChanged: async (connection) => (await ask(connection, HAS_CHANGED))[0] === 'true',
  makeReadOnly: (connection) => ask(connection, 'SET TRANSACTION READ ONLY').then(() => true),
  async confirmMode(connection, statement) {
    const [isStandard] = await ask(connection, 'SHOW standard_conforming_strings');
    if (isStandard !== 'on') refuseInMode(statement, 'postgres', "'");
  },
};
