import { type DataSource, type EntityManager, type QueryRunner, SelectQueryBuilder } from 'typeorm';
import { InvalidUsageError, shared } from '../../../common/src/index.js';
import { type Engine } from '../../../transactions/src/extension.js';
import {
  type ConnectOptions,
  type ForeignTransaction,
  type IsolationLevel,
  type TransactionDriver,
  type TransactionEngine,
  type TransactionListener,
  UnsupportedOperationError,
} from '../../../transactions/src/index.js';
import { boundPlainWaits } from '../plain/bounded-waits.js';
import { followLazyRelations } from '../routing/lazy-relations.js';
import { guardQueryCache } from '../routing/query-cache.js';
import { announceWrites } from '../routing/write-builders.js';
import { isRoutingRunner } from '../runner/route.js';
import { checkMethods, checkSeam, dataSourceOf } from '../seams.js';
import { controlHooks, listenerFor } from './control-events.js';
import { type Connection, type Database, ownIsolation } from './database.js';
import { depthOf, foreignTransaction } from './foreign-transaction.js';
import { mysqlDatabase } from './mysql.database.js';
import { postgresDatabase } from './postgres.database.js';
import { sqliteDatabase } from './sqlite.database.js';

const DATABASES: Partial<Record<string, (dataSource: DataSource, acquireTimeout?: number) => Database>> = {
  postgres: postgresDatabase,
  mysql: mysqlDatabase,
  mariadb: mysqlDatabase,
  'better-sqlite3': sqliteDatabase,
};

const RUNNER_METHODS = ['connect', 'query', 'stream', 'release', 'commitTransaction', 'rollbackTransaction'];

const drivers = shared('typeorm.drivers', () => new WeakMap<DataSource, TypeOrmDriver>());

/** The driver for a TypeORM data source. */
export class TypeOrmDriver implements TransactionDriver<Connection> {
  readonly defaultIsolation: IsolationLevel;
  readonly isolationLevels: Database['isolationLevels'];
  readonly singleConnection: Database['singleConnection'];
  readonly dialect: Database['dialect'];
  readonly classify: Database['classify'];
  readonly isolation: IsolationLevel | undefined;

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
    announceWrites(() => new SelectQueryBuilder(dataSource));
    boundPlainWaits(driver);
    followLazyRelations(dataSource);
    guardQueryCache(dataSource);
    drivers.set(dataSource, driver);
    return driver;
  }

  private constructor(
    readonly dataSource: DataSource,
    readonly database: Database,
  ) {
    this.isolation = ownIsolation(dataSource);
    this.defaultIsolation = this.isolation ?? database.defaultIsolation;
    this.isolationLevels = database.isolationLevels;
    this.singleConnection = database.singleConnection;
    this.dialect = database.dialect;
    this.classify = database.classify;
  }

  connect(options: ConnectOptions): Promise<Connection> {
    return this.database.connect(options, controlHooks(this.dataSource, options.transaction));
  }

  listen(engine: TransactionEngine<Connection>): TransactionListener | undefined {
    return listenerFor(this, engine as unknown as Engine);
  }

  adopt(handle: unknown): ForeignTransaction<Connection> | 'current' | undefined {
    const { dataSource, database } = this;
    if (dataSourceOf(Object(handle)) !== dataSource) return undefined;
    const runner = ('broadcaster' in Object(handle) ? handle : (handle as EntityManager).queryRunner) as QueryRunner;
    if (runner?.isTransactionActive && !runner.isReleased) {
      if (isRoutingRunner(runner)) return 'current';
      return foreignTransaction(runner, database, controlHooks(dataSource, { attachment: runner }));
    }
    throw new InvalidUsageError(
      'Transactions.adopt() was given a manager that is in no transaction.\n' +
        'Pass the one that dataSource.transaction() lends, or use Transactions.run().',
    );
  }
}
