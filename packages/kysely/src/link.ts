import { CompiledQuery, type DatabaseConnection, type Kysely } from 'kysely';
import { requireStandIn, WHICH_POOL, type View } from '../../transactions/src/drivers/index.js';

export type Database = Kysely<unknown>;
export type Executor = ReturnType<Database['getExecutor']>;

/** The way from a Kysely to its pool. Kysely keeps the pool private, so a connection has to be asked for it. */
export class Link {
  readonly provideConnection: Executor['provideConnection'];
  /** Absent until the pool has answered. */
  view: View | undefined;

  constructor(readonly root: Database) {
    const executor = root.getExecutor();
    this.provideConnection = executor.provideConnection.bind(executor);
    // A failure is not kept: the first statement asks again, and is told.
    this.withView(async () => {}).catch(() => {});
  }

  withView<T>(use: (view: View) => Promise<T>): Promise<T> {
    return this.view ? use(this.view) : this.provideConnection(askForView).then((view) => use((this.view = view)));
  }
}

async function askForView(connection: DatabaseConnection): Promise<View> {
  // Kysely's log wraps the method on the instance, and this is not a query of the application.
  const { executeQuery = connection.executeQuery } = Object.getPrototypeOf(connection) as Partial<DatabaseConnection>;
  const { rows } = await executeQuery.call(connection, CompiledQuery.raw(WHICH_POOL));
  const example = 'transactional(new Kysely({ dialect: new PostgresDialect({ pool }) })), or MysqlDialect';
  return requireStandIn(rows[0], 'transactional() for Kysely', example).view;
}
