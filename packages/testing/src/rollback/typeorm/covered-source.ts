import { type DataSource, QueryFailedError, type QueryRunner, type ReplicationMode } from 'typeorm';
import type { Method } from '../../../../common/src/index.js';
import { queryOnSqlite, standInClient } from '../../../../typeorm/src/extension.js';
import { replaceMethod } from '../overlay.js';
import type { SharedConnection } from '../shared-connection.js';
import { Session } from './session.js';

const CLIENT = 'databaseConnection';

interface Visit {
  readonly session: Session;
  readonly client: object;
  readonly restore: () => void;
}

function sqliteQuery(runner: QueryRunner, session: Session): Method {
  return (...args) => queryOnSqlite(Object.getPrototypeOf(runner).query, runner, session, args);
}

/** Takes the plain query runners of one data source into the test transaction, whenever they were made. */
export class CoveredSource {
  readonly mapError = (error: Error): Error => new QueryFailedError('COMMIT', undefined, error);
  readonly #visits = new Map<QueryRunner, Visit>();
  readonly #restoreSqlite: (() => void)[] = [];

  constructor(
    private readonly dataSource: DataSource,
    readonly shared: SharedConnection,
  ) {
    if (!this.isSqlite) return;
    const only = dataSource.driver.createQueryRunner('master');
    this.#restoreSqlite.push(replaceMethod(only, 'query', sqliteQuery(only, this.#sessionFor(only))));
  }

  get isSqlite(): boolean {
    return this.shared.driver.dialect === 'sqlite';
  }

  /** The client of a runner for PostgreSQL or MySQL. A real one that it already has waits until the test ends. */
  clientOf(runner: QueryRunner): object {
    const known = this.#visits.get(runner);
    if (known) return known.client;
    const session = this.#sessionFor(runner);
    const client = standInClient(this.shared.driver.dialect, session);
    const real: unknown = Reflect.get(runner, CLIENT);
    Reflect.set(runner, CLIENT, Object.assign(client, { release: () => Object(real).release?.() }));
    this.#visits.set(runner, { session, client, restore: () => Reflect.set(runner, CLIENT, real) });
    return client;
  }

  release(runner: QueryRunner): void {
    const visit = this.#visits.get(runner);
    this.#visits.delete(runner);
    visit?.session.release();
    visit?.restore();
  }

  /** SQLite hands out one runner, whose state must not outlast the test. */
  sqliteRunner(mode: ReplicationMode): QueryRunner {
    const { dataSource } = this;
    const { constructor } = dataSource.driver.createQueryRunner(mode);
    const runner: QueryRunner = Reflect.construct(constructor, [dataSource.driver, mode]);
    const session = this.#sessionFor(runner);
    return Object.assign(runner, {
      manager: dataSource.createEntityManager(runner),
      query: sqliteQuery(runner, session),
      stream: async () => session.stream(),
      release: async () => session.release(),
    });
  }

  uncover(): void {
    for (const restore of this.#restoreSqlite) restore();
    // The next statement of a transaction that was cut off would be stored.
    for (const { session, restore } of this.#visits.values()) if (!session.isLost) restore();
  }

  #sessionFor(runner: QueryRunner): Session {
    return new Session(this.shared, this.dataSource, Reflect.get(runner, 'transactionDepth') > 0);
  }
}
