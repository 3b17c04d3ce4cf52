import { CompiledQuery, type DatabaseConnection, Kysely } from 'kysely';
import {
  type BorrowedClient,
  requireStandIn,
  type StandInPool,
  WHICH_POOL,
  withStandIns,
} from '../../transactions/src/drivers/index.js';

export type Database = Kysely<unknown>;
export type Executor = ReturnType<Database['getExecutor']>;

/** The way from a Kysely to its pool. Kysely keeps the pool private, so a connection has to be asked for it. */
export class Link {
  readonly provideConnection: Executor['provideConnection'];
  /** Absent until the pool has answered. */
  pool: StandInPool | undefined;

  constructor(readonly root: Database) {
    const executor = root.getExecutor();
    this.provideConnection = executor.provideConnection.bind(executor);
    // A failure is not kept: the first statement asks again, and is told.
    this.withPool(async () => {}).catch(() => {});
  }

  /** A Kysely with the plugins of `db`, of which nothing is replaced. */
  stockLike(db: Database): Database {
    const bare: Database = Kysely.prototype.withoutPlugins.call(this.root);
    return db.getExecutor().plugins.reduce((stock, plugin) => stock.withPlugin(plugin), bare);
  }

  withPool<T>(use: (pool: StandInPool) => Promise<T>): Promise<T> {
    if (this.pool) return use(this.pool);
    const example = 'transactional(new Kysely({ dialect: new PostgresDialect({ pool }) })), or MysqlDialect';
    const ask = () => this.provideConnection(clientOf);
    // What onCreateConnection sends may be allowed only where the caller is.
    return withStandIns(ask)
      .catch(ask)
      .then((client) => use((this.pool = requireStandIn(client, 'transactional() for Kysely', example))));
  }
}

/** The borrowed client behind a connection. A real client gives a row that has none of its members. */
export async function clientOf(connection: DatabaseConnection): Promise<Partial<BorrowedClient>> {
  // Kysely's log wraps the method on the instance, and this is not a query of the application.
  const { executeQuery = connection.executeQuery } = Object.getPrototypeOf(connection) as Partial<DatabaseConnection>;
  const { rows } = await executeQuery.call(connection, CompiledQuery.raw(WHICH_POOL));
  return rows[0] as Partial<BorrowedClient>;
}
