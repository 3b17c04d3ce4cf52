import { Kysely, Transaction, type TransactionSettings } from 'kysely';
import { FOR_REQUEST, InvalidUsageError } from '../../common/src/index.js';
import { checkShape, defineHidden, requestTwin } from '../../transactions/src/drivers/index.js';
import { type Database, Link } from './link.js';
import { optionsOf, placedProps, placedProvider, type Placement, TRANSACTION } from './placed-client.js';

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
 * Makes `transaction()` and `startTransaction()` of a Kysely `NESTED` blocks, and returns that Kysely. It must be on a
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
  adapt(db, new Link(db), (view) => view);
  return client;
}

function adapt(db: Database, link: Link, placement: Placement): Database {
  db.getExecutor().provideConnection = placedProvider(link, placement);
  for (const name of DERIVING) {
    const derive: ((...args: unknown[]) => Database) | undefined = Reflect.get(db, name);
    if (!derive) continue;
    defineHidden(db, { [name]: (...args: unknown[]) => adapt(derive.apply(db, args), link, placement) });
  }
  defineHidden(db, {
    transaction: () => transactionBuilder(db, link, placement, {}),
    startTransaction: () => new Kysely(placedProps(db, link, placement)).startTransaction(),
    // Only a transaction keeps statements on one connection.
    connection: () => ({ execute: async (work: (db: Database) => unknown) => work(db) }),
    [FOR_REQUEST]: (request: object) => twinOf(db, link, request),
  });
  return db;
}

function transactionBuilder(db: Database, link: Link, placement: Placement, settings: TransactionSettings): object {
  const having = (more: TransactionSettings) => transactionBuilder(db, link, placement, { ...settings, ...more });
  return {
    setIsolationLevel: (isolationLevel: TransactionSettings['isolationLevel']) => having({ isolationLevel }),
    setAccessMode: (accessMode: TransactionSettings['accessMode']) => having({ accessMode }),
    execute: (work: (transaction: Database) => unknown) =>
      link.withView(async (view) =>
        placement(view).run(optionsOf(settings), TRANSACTION, () => {
          const pinned = view.engine.pinned();
          return work(new Transaction(placedProps(db, link, () => pinned)));
        }),
      ),
  };
}

function twinOf(db: Database, link: Link, request: object): Database {
  const placement: Placement = (view) => view.engine.forRequest(request);
  return requestTwin(db, {
    request,
    client: adapt(new Kysely(placedProps(db, link, placement)), link, placement),
    isLibrarys: (key) => key in Kysely.prototype && !isOverridden(db, key),
    enter: (work) => (link.view ? placement(link.view).enter(work) : work()),
  });
}

/** Whether a subclass of Kysely declares `key`. */
function isOverridden(db: Database, key: string | symbol): boolean {
  let level = Object.getPrototypeOf(db);
  while (level instanceof Kysely && !Object.hasOwn(level, key)) level = Object.getPrototypeOf(level);
  return level instanceof Kysely;
}
