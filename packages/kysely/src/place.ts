import type { DatabaseConnection } from 'kysely';
import type { BorrowedSession, View } from '../../transactions/src/drivers/index.js';
import { isStock } from '../../transactions/src/drivers/stock.js';
import type { OwnTransactionOptions } from '../../transactions/src/extension.js';
import { clientOf, type Executor, type Link } from './link.js';
import { BriefConnection, SessionConnection } from './placed-connection.js';

const NAME = "Kysely's transaction()";

type Provide = Executor['provideConnection'];
type Consumer<T> = (connection: SessionConnection) => Promise<T>;

/** Where the statements and transactions of a Kysely go. */
export interface Place {
  /** Calls `stock` where the engine has nothing to add, as in a handler that an existing application has not listed. */
  choose<T>(stock: () => Promise<T>, otherwise: () => Promise<T>): Promise<T>;
  /** Lends a connection for one statement. */
  readonly provideConnection: Provide;
  /** Lends a `SessionConnection`. */
  readonly provideSession: Provide;
  transaction<T>(options: OwnTransactionOptions, work: Consumer<T>): Promise<T>;
}

/**
 * A place that borrows from the pool. `viewOf` picks its view, given that of the pool. No connection is lent before the
 * pool has answered, as on a real pool every statement would autocommit.
 */
export function onPool(link: Link, viewOf: (view: View) => View): Place {
  function borrowSession<T>(view: View, consumer: Consumer<T>, ...options: []): Promise<T> {
    async function lend(lent: DatabaseConnection): Promise<T> {
      const { session } = await clientOf(lent);
      return await consumer(new SessionConnection(lent, view, session as BorrowedSession));
    }
    return view.enter(() => link.provideConnection(lend, ...options));
  }

  return {
    choose: (stock, otherwise) =>
      link.withPool((pool) => {
        const view = viewOf(pool.view);
        return isStock(view) ? view.enter(stock) : otherwise();
      }),
    provideConnection: (consumer, ...options) =>
      link.withPool((pool) => {
        const view = viewOf(pool.view);
        const lend = (lent: DatabaseConnection) => consumer(new BriefConnection(lent, view, pool.server));
        return view.enter(() => link.provideConnection(lend, ...options));
      }),
    provideSession: (consumer, ...options) =>
      link.withPool((pool) => borrowSession(viewOf(pool.view), consumer, ...options)),
    // It borrows inside the block. Otherwise, what onReserveConnection sends could begin the request's transaction.
    transaction: (options, work) =>
      link.withPool(({ view }) =>
        viewOf(view).transaction(options, NAME, () =>
          borrowSession(view.engine.pinned(), (connection) => {
            // The root client takes part in the block, and must not wait for this session.
            connection.session.keepsTurn = false;
            return connection.session.enter(() => work(connection));
          }),
        ),
      ),
  };
}

/** The place of the Kysely that `connection()` lends, given the executor that Kysely has made for it. */
export function onConnection(executor: Executor): Place {
  const provideConnection = executor.provideConnection.bind(executor);
  return {
    choose: (_, otherwise) => otherwise(),
    provideConnection,
    provideSession: provideConnection,
    transaction: (options, work) =>
      provideConnection((lent) => {
        const connection = lent as SessionConnection;
        return connection.view.enter(() => connection.session.transaction(options, NAME, () => work(connection)));
      }),
  };
}
