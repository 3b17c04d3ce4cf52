import type { DatabaseConnection } from 'kysely';
import type { View } from '../../transactions/src/drivers/index.js';
import type { OwnTransactionOptions } from '../../transactions/src/extension.js';
import type { Executor, Link } from './link.js';
import { PlacedConnection } from './placed-connection.js';

const NAME = "Kysely's transaction()";

/** Where the statements and transactions of a Kysely go. */
export interface Place {
  readonly provideConnection: Executor['provideConnection'];
  transaction<T>(options: OwnTransactionOptions, work: (connection: DatabaseConnection) => Promise<T>): Promise<T>;
}

/**
 * A place that borrows from the pool. `viewOf` picks its view, given that of the pool. No connection is lent before the
 * pool has answered, as on a real pool every statement would autocommit.
 */
export function onPool(link: Link, viewOf: (view: View) => View): Place {
  const borrow: (view: View, ...args: Parameters<Executor['provideConnection']>) => Promise<never> = (
    view,
    consumer,
    ...options
  ) =>
    view.enter(() => link.provideConnection((lent) => consumer(new PlacedConnection(lent, view)), ...options)) as never;

  return {
    provideConnection: (...args) => link.withView((view) => borrow(viewOf(view), ...args)),
    transaction: (options, work) =>
      link.withView((view) => viewOf(view).transaction(options, NAME, () => borrow(view.engine.pinned(), work))),
  };
}

/** The place of the Kysely that `connection()` lends, given the executor that Kysely has made for it. */
export function onConnection(executor: Executor): Place {
  const provideConnection = executor.provideConnection.bind(executor);
  return {
    provideConnection,
    transaction: (options, work) =>
      provideConnection((connection) =>
        (connection as PlacedConnection).transaction(options, NAME, () => work(connection)),
      ),
  };
}
