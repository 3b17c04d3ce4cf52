import { type Driver, Kysely, type KyselyProps, Transaction, type TransactionSettings } from 'kysely';
import type { OwnTransactionOptions } from '../../transactions/src/extension.js';
import type { Database, Executor, Link } from './link.js';
import type { Place } from './place.js';
import type { SessionConnection } from './placed-connection.js';

type Provider = Pick<Executor, 'provideConnection'>;
export type Work = (db: Database) => Promise<unknown>;

interface Configurable<T> {
  setIsolationLevel(level: NonNullable<TransactionSettings['isolationLevel']>): T;
  setAccessMode(mode: NonNullable<TransactionSettings['accessMode']>): T;
}

/** The part of a driver that a controlled transaction calls. */
const BLOCKS = {
  beginTransaction: ({ session, view }: SessionConnection, settings: TransactionSettings) =>
    view.enter(() => session.blocks.begin(optionsOf(settings))),
  commitTransaction: ({ session }: SessionConnection) => session.blocks.commit(),
  rollbackTransaction: ({ session }: SessionConnection) => session.blocks.rollback(),
  savepoint: ({ session }: SessionConnection, name: string) => session.blocks.savepoint(name),
  releaseSavepoint: ({ session }: SessionConnection, name: string) => session.blocks.release(name),
  rollbackToSavepoint: ({ session }: SessionConnection, name: string) => session.blocks.rollbackTo(name),
};

/** The driver of a transaction whose block is already running. */
const SILENT = {
  beginTransaction: nothing,
  commitTransaction: nothing,
  rollbackTransaction: nothing,
} as unknown as Driver;

async function nothing(): Promise<void> {}

function optionsOf({ isolationLevel, accessMode }: TransactionSettings): OwnTransactionOptions {
  return { isolation: isolationLevel, readOnly: accessMode === 'read only' };
}

/** What makes a Kysely with the plugins of `db`, whose connections come from `provider`. */
export function propsOn(db: Database, { root }: Link, provider: Provider): KyselyProps {
  const executor = db.getExecutor().withConnectionProvider(provider);
  const driver = { ...BLOCKS, destroy: () => root.destroy() } as unknown as Driver;
  const createIntrospector = (placed: Database) => Reflect.construct(root.introspection.constructor, [placed]);
  return { executor, driver, config: {}, dialect: { createIntrospector } } as unknown as KyselyProps;
}

/** A Kysely like `db` that borrows a session for each `connection()` and `startTransaction()`. */
export function onSessions(db: Database, link: Link, place: Place): Database {
  return new Kysely(propsOn(db, link, { provideConnection: place.provideSession }));
}

export function transactionBuilder(db: Database, link: Link, place: Place): object {
  return builder((settings, work: Work) =>
    place.choose(
      () => configured(link.stockLike(db).transaction(), settings).execute(work),
      () => place.transaction(optionsOf(settings), (connection) => runInBlock(db, link, connection, work)),
    ),
  );
}

export function controlledTransactionBuilder(db: Database, link: Link, place: Place): object {
  return builder((settings) => {
    const start = (on: Database) => configured(on.startTransaction(), settings).execute();
    return place.choose(
      () => start(link.stockLike(db)),
      () => start(onSessions(db, link, place)),
    );
  });
}

/** Only collects settings, since it is not known before `execute` where the transaction belongs. */
function builder(execute: (settings: TransactionSettings, work: Work) => Promise<unknown>, settings = {}): object {
  return {
    setIsolationLevel: (isolationLevel: string) => builder(execute, { ...settings, isolationLevel }),
    setAccessMode: (accessMode: string) => builder(execute, { ...settings, accessMode }),
    execute: (work: Work) => execute(settings, work),
  };
}

function configured<T extends Configurable<T>>(stock: T, { isolationLevel, accessMode }: TransactionSettings): T {
  const withLevel = isolationLevel ? stock.setIsolationLevel(isolationLevel) : stock;
  return accessMode ? withLevel.setAccessMode(accessMode) : withLevel;
}

function runInBlock(db: Database, link: Link, connection: SessionConnection, work: Work): Promise<unknown> {
  const provider: Provider = { provideConnection: async (consumer) => consumer(connection) };
  const props = { ...propsOn(db, link, provider), driver: SILENT };
  // Kysely's own method refuses a transaction that is used after its end. Its queue is left out: a statement that waits
  // in it for its turn would keep back those of the nested block that has the turn.
  return new Kysely(props).transaction().execute((stock) => {
    const executor = stock.getExecutor().withConnectionProvider(provider);
    return work(new Transaction({ ...props, executor }));
  });
}
