import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { InvalidUsageError, shared } from '../../../common/src/index.js';
import { type Engine } from '../../../transactions/src/extension.js';
import {
  type ConnectOptions,
  type ForeignTransaction,
  type IsolationLevel,
  type TransactionDriver,
  type TransactionEngine,
  type TransactionEvent,
  UnsupportedOperationError,
} from '../../../transactions/src/index.js';
import { routerOf } from '../routing/router.js';
import { isRoutingRunner } from '../routing/routing-runner.js';
import { checkMethods, checkSeam, dataSourceOf } from '../seams.js';
import { depthOf, foreignTransaction } from './foreign-transaction.js';
import { mysqlDatabase } from './mysql.database.js';
import { postgresDatabase } from './postgres.database.js';
import { type Database, ownIsolation, type RunnerConnection } from './runner.connection.js';
import { sqliteDatabase } from './sqlite.database.js';

const DATABASES: Partial<Record<string, (dataSource: DataSource, acquireTimeout?: number) => Database>> = {
  postgres: postgresDatabase,
  mysql: mysqlDatabase,
  mariadb: mysqlDatabase,
  'better-sqlite3': sqliteDatabase,
};

// Nothing may run ahead of BEGIN and onBegin, so subscribers hear of the start just after it.
const BROADCASTS = {
  begun: ['BeforeTransactionStart', 'AfterTransactionStart'],
  committing: ['BeforeTransactionCommit'],
  committed: ['AfterTransactionCommit'],
  'rolling-back': ['BeforeTransactionRollback'],
  'rolled-back': ['AfterTransactionRollback'],
} as const;

const RUNNER_METHODS = ['connect', 'query', 'stream', 'release', 'commitTransaction', 'rollbackTransaction'];

const drivers = shared('typeorm.drivers', () => new WeakMap<DataSource, TypeOrmDriver>());

/** The driver for a TypeORM data source. */
export class TypeOrmDriver implements TransactionDriver<RunnerConnection> {
  readonly defaultIsolation: IsolationLevel;
  readonly isolationLevels: Database['isolationLevels'];
  readonly singleConnection: Database['singleConnection'];
  readonly dialect: Database['dialect'];
  readonly classify: Database['classify'];
  readonly #isolation: IsolationLevel | undefined;

  /** Gives each data source one driver, however many applications or tenants use it. */
  static of(dataSource: DataSource, acquireTimeout?: number): TypeOrmDriver {
    const known = drivers.get(dataSource);
    if (known) return known;
    const { type } = dataSource.options;
    const create = DATABASES[type];
    if (!create) {
      throw new UnsupportedOperationError(
        `nest-execution cannot guarantee transactions on a "${type}" data source.\n` +
          `Use one of ${Object.keys(DATABASES).join(', ')}, or write a driver for TransactionsModule.`,
      );
    }
    const runner = dataSource.driver.createQueryRunner('master');
    checkMethods('QueryRunner', runner, RUNNER_METHODS);
    checkMethods('Broadcaster', Object(runner.broadcaster), ['broadcast']);
    checkSeam('QueryRunner.transactionDepth', () => typeof depthOf(runner) === 'number');
    const driver = new TypeOrmDriver(dataSource, create(dataSource, acquireTimeout));
    drivers.set(dataSource, driver);
    return driver;
  }

  private constructor(
    readonly dataSource: DataSource,
    private readonly database: Database,
  ) {
    this.#isolation = ownIsolation(dataSource);
    this.defaultIsolation = this.#isolation ?? database.defaultIsolation;
    this.isolationLevels = database.isolationLevels;
    this.singleConnection = database.singleConnection;
    this.dialect = database.dialect;
    this.classify = database.classify;
  }

  connect(options: ConnectOptions): Promise<RunnerConnection> {
    const connecting = this.database.connect(options);
    const isolation = this.#isolation;
    if (!isolation) return connecting;
    return connecting.then((connection) => {
      const begin = connection.begin.bind(connection);
      connection.begin = (settings) => begin({ ...settings, isolation: settings.isolation ?? isolation });
      return connection;
    });
  }

  listen(engine: TransactionEngine<RunnerConnection>): ((event: TransactionEvent) => Promise<void>) | undefined {
    if (this.dataSource.subscribers.length === 0) return undefined;
    const { broadcaster } = routerOf(engine as unknown as Engine).runner();
    return async (event) => {
      for (const name of BROADCASTS[event]) await broadcaster.broadcast(name);
    };
  }

  adopt(handle: unknown): ForeignTransaction<RunnerConnection> | 'current' | undefined {
    if (dataSourceOf(Object(handle)) !== this.dataSource) return undefined;
    const runner = ('broadcaster' in Object(handle) ? handle : (handle as EntityManager).queryRunner) as QueryRunner;
    if (runner?.isTransactionActive && !runner.isReleased) {
      return isRoutingRunner(runner) ? 'current' : foreignTransaction(runner, this.database);
    }
    throw new InvalidUsageError(
      'Transactions.adopt() was given a manager that is in no transaction.\n' +
        'Pass the one that dataSource.transaction() lends, or use Transactions.run().',
    );
  }
}
