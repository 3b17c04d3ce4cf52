import { FOR_REQUEST, installedVersion, InvalidUsageError, UnsupportedVersionError } from '../../common/src/index.js';
import {
  checkShape,
  defineHidden,
  requireStandIn,
  STAND_IN,
  type StandInPool,
} from '../../transactions/src/drivers/index.js';
import { type Database, SUPPORTED } from './internals.js';
import { adaptSession, membersOn } from './session.js';

/**
 * Makes `transaction()` of a Drizzle database part of the current transaction, and returns that database. It must be on a
 * `TransactionalPool`.
 */
export function transactional<Client extends { transaction: unknown; select: unknown }>(client: Client): Client {
  const db = client as unknown as Database;
  const pool = requireStandIn(
    db?.session?.client,
    'transactional() for Drizzle',
    'transactional(drizzle({ client: pool }))',
  );
  if ('$primary' in db) {
    throw new InvalidUsageError(
      'transactional() cannot take the result of withReplicas(), whose reads would miss the transaction.\n' +
        'Use the replica option of TransactionalModule.',
    );
  }
  if (FOR_REQUEST in db) return client;
  checkShape('drizzle-orm', SUPPORTED, db, ['session.transaction', 'session.prepareQuery']);
  // The betas of 1.0 have both kinds of relational query, and one of them would miss the transaction.
  if ('tableNamesMap' in Object(db._) === 'relations' in Object(db._)) {
    throw new UnsupportedVersionError(
      'drizzle-orm',
      installedVersion('drizzle-orm'),
      SUPPORTED,
      'its relational schema',
    );
  }
  adaptSession(db.session, pool);
  defineHidden(db, { [FOR_REQUEST]: forRequest });
  return client;
}

/** Every other member is the database's own, whatever the application has put on it or around it. */
function forRequest(this: Database, request: object): Database {
  const pool = (Reflect.get(this.session.client as object, STAND_IN) as StandInPool)[FOR_REQUEST](request);
  const members = { ...membersOn(this, this.session, pool), $client: pool };
  return new Proxy(this, {
    get: (db, key, twin) => Reflect.get(Object.hasOwn(members, key) ? members : db, key, twin),
  });
}
