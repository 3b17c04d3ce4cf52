import { refuseInMode } from '../mode.js';
import { PostgresLocalState } from './local-state.js';
import { PostgresLocks } from './locks.js';
import { ask, OWN_LOCKS } from './query.js';
import type { SessionTools } from '../session-tools.interface.js';

// A lock on a row assigns an id too. The answer is a text, since an application may parse booleans in its own way.
const HAS_CHANGED = `
  SELECT (pg_catalog.txid_current_if_assigned() IS NOT NULL OR EXISTS (SELECT FROM ${OWN_LOCKS}
    AND locktype IN ('advisory', 'relation') AND mode NOT IN ('AccessShareLock', 'SIReadLock')))::text`;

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
