import { FOR_REQUEST, installedVersion, InvalidUsageError, UnsupportedVersionError } from '../../common/src/index.js';
import { checkShape, defineHidden, requireStandIn, type StandInPool } from '../../transactions/src/drivers/index.js';
import { type Database, SUPPORTED } from './internals.js';
import { adaptSession, clientOf, overriding } from './session.js';

/**
 * Makes `transaction()` of a Drizzle database a `NESTED` block, and returns that database. It must be on a
 * `TransactionalPool`.
 */
export function transactional<Client extends { transaction: unknown; select: unknown }>(client: Client): Client {
  const db = client as unknown as Database;
  const pool = requireStandIn(db?.session?.client, 'transactional() for Drizzle', 'transactional(drizzle(pool))');
  if ('$primary' in db) {
    throw new InvalidUsageError(
      'transactional() cannot take the result of withReplicas(), whose reads would miss the transaction.\n' +
        'Use the replica option of TransactionalModule.',
    );
  }
  if (FOR_REQUEST in db) return client;
  checkShape('drizzle-orm', SUPPORTED, db, ['session.transaction', 'session.prepareQuery']);
  // A transaction is rebuilt from its schema, and would lack the relations of the next major.
  if (!('tableNamesMap' in Object(db._)) || 'relations' in db._) {
    throw new UnsupportedVersionError(
      'drizzle-orm',
      installedVersion('drizzle-orm'),
      SUPPORTED,
      'its relational schema',
    );
  }
  adaptSession(db.session, pool);
  defineHidden(db, { [FOR_REQUEST]: (request: object) => databaseOn(db, pool[FOR_REQUEST](request)) });
  return client;
}

function databaseOn(db: Database, pool: StandInPool): Database {
  const session = overriding(db.session, { client: clientOf(pool) });
  const query: Database['query'] = {};
  for (const table in db.query) query[table] = overriding(db.query[table], { session });
  return overriding(db, { session, query, _: { ...db._, session }, $client: pool });
}
