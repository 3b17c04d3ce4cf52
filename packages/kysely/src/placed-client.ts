import type { Driver, KyselyProps, TransactionSettings } from 'kysely';
import { nestedOptions, NO_RETRY, type View } from '../../transactions/src/drivers/index.js';
import type { TransactionOptions } from '../../transactions/src/index.js';
import type { Database, Executor, Link } from './link.js';
import { PlacedConnection } from './placed-connection.js';

/** Picks the view of a client, given that of its pool. */
export type Placement = (view: View) => View;

export const TRANSACTION = "Kysely's transaction()";

export function optionsOf({ isolationLevel, accessMode }: TransactionSettings): TransactionOptions {
  return nestedOptions(TRANSACTION, isolationLevel, accessMode === 'read only');
}

const SAVEPOINT: TransactionOptions = { propagation: 'NESTED', commitOn: [], ...NO_RETRY };

/** The part of a driver that a controlled transaction calls. */
const BLOCKS = {
  beginTransaction: (connection: PlacedConnection, settings: TransactionSettings) =>
    connection.open({ ...optionsOf(settings), ...NO_RETRY }),
  commitTransaction: (connection: PlacedConnection) => connection.keep(),
  rollbackTransaction: (connection: PlacedConnection) => connection.undo(),
  savepoint: (connection: PlacedConnection, name: string) => connection.open(SAVEPOINT, name),
  releaseSavepoint: (connection: PlacedConnection, name: string) => connection.keep(name),
  async rollbackToSavepoint(connection: PlacedConnection, name: string) {
    await connection.undo(name);
    await connection.open(SAVEPOINT, name);
  },
};

/**
 * Lends connections whose statements go to `placement`. None is lent before the pool has answered, as on a real pool
 * every statement would autocommit.
 */
export function placedProvider(link: Link, placement: Placement): Executor['provideConnection'] {
  return (consumer, ...options) =>
    link.withView((poolView) => {
      const view = placement(poolView);
      return view.enter(() => link.provideConnection((lent) => consumer(new PlacedConnection(lent, view)), ...options));
    });
}

/** What makes a Kysely with the plugins of `db`, whose statements go to `placement`. */
export function placedProps(db: Database, link: Link, placement: Placement): KyselyProps {
  const executor = db.getExecutor().withConnectionProvider({ provideConnection: placedProvider(link, placement) });
  const { root } = link;
  const driver = { ...BLOCKS, destroy: () => root.destroy() } as unknown as Driver;
  const createIntrospector = (placed: Database) => Reflect.construct(root.introspection.constructor, [placed]);
  return { executor, driver, config: {}, dialect: { createIntrospector } } as unknown as KyselyProps;
}
