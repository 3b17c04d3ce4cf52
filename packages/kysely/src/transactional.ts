import { Kysely } from 'kysely';
import { FOR_REQUEST, InvalidUsageError } from '../../common/src/index.js';
import { checkShape, defineHidden, requestTwin, type View } from '../../transactions/src/drivers/index.js';
import { type Database, Link } from './link.js';
import { onConnection, onPool, type Place } from './place.js';
import { controlledTransactionBuilder, onSessions, propsOn, transactionBuilder, type Work } from './transactions.js';

const SUPPORTED = '^0.28.0 || ^0.29.0';

/** The methods that give another Kysely. No release has them all. */
const DERIVING = [
  'withPlugin',
  'withoutPlugins',
  'withSchema',
  'withTables',
  '$extendTables',
  '$omitTables',
  '$pickTables',
];

/**
 * Makes `transaction()` and `startTransaction()` of a Kysely part of the current transaction, and returns that Kysely. It must be on a
 * `TransactionalPool`.
 */
export function transactional<Client extends { transaction: unknown; selectFrom: unknown }>(client: Client): Client {
  const db = client as unknown as Database;
  if (typeof db?.selectFrom !== 'function' || db.isTransaction) {
    throw new InvalidUsageError('transactional() for Kysely takes the result of new Kysely().');
  }
  if (FOR_REQUEST in db) return client;
  checkShape('kysely', SUPPORTED, db, ['getExecutor', 'startTransaction']);
  checkShape('kysely', SUPPORTED, db.getExecutor(), ['provideConnection', 'withConnectionProvider']);
  const link = new Link(db);
  adapt(
    db,
    link,
    onPool(link, (view) => view),
  );
  return client;
}

/** Under this key, a Kysely has the methods that `adapt` gave it. */
const ADAPTED = Symbol('adapted');

function adapt(db: Database, link: Link, place: Place): Database {
  db.getExecutor().provideConnection = place.provideConnection;
  const methods: Record<string, unknown> = {
    transaction: () => transactionBuilder(db, link, place),
    startTransaction: () => controlledTransactionBuilder(db, link, place),
    connection: () => ({
      execute: (work: Work, ...options: []) =>
        place.choose(
          () =>
            link
              .stockLike(db)
              .connection()
              .execute(work, ...options),
          () =>
            onSessions(db, link, place)
              .connection()
              .execute((lent) => work(adapt(lent, link, onConnection(lent.getExecutor()))), ...options),
        ),
    }),
  };
  for (const name of DERIVING) {
    const derive: ((...args: unknown[]) => Database) | undefined = Reflect.get(db, name);
    if (derive) methods[name] = (...args: unknown[]) => adapt(derive.apply(db, args), link, place);
  }
  defineHidden(db, {
    ...methods,
    [ADAPTED]: methods,
    [FOR_REQUEST](this: Database, request: object) {
      return twinOf(this, link, request);
    },
  });
  return db;
}

function twinOf(db: Database, link: Link, request: object): Database {
  const viewOf = (view: View) => view.engine.forRequest(request);
  const place = onPool(link, viewOf);
  return requestTwin(db, {
    request,
    client: adapt(new Kysely(propsOn(db, link, place)), link, place),
    isLibrarys: (key) => key in Kysely.prototype && !isOverridden(db, key),
    enter: (work) => (link.pool ? viewOf(link.pool.view).enter(work) : work()),
  });
}

/** Whether the application has its own `key`: in a subclass, on the instance, or in a proxy around it. */
function isOverridden(db: Database, key: string | symbol): boolean {
  let level: object = Object.getPrototypeOf(db);
  while (level instanceof Kysely && !Object.hasOwn(level, key)) level = Object.getPrototypeOf(level);
  if (level instanceof Kysely) return true;
  while (!Object.hasOwn(level, key)) level = Object.getPrototypeOf(level);
  const adapted: Record<string | symbol, unknown> = Reflect.get(db, ADAPTED);
  const method: unknown = Object.hasOwn(adapted, key)
    ? adapted[key]
    : Object.getOwnPropertyDescriptor(level, key)?.value;
  return method ? Reflect.get(db, key) !== method : Object.hasOwn(db, key);
}
