import { DataSource, type QueryRunner, type ReplicationMode } from 'typeorm';
import { MysqlQueryRunner } from 'typeorm/driver/mysql/MysqlQueryRunner.js';
import { PostgresQueryRunner } from 'typeorm/driver/postgres/PostgresQueryRunner.js';
import { shared, undecorated } from '../../../../common/src/index.js';
import type { TransactionDriver } from '../../../../transactions/src/index.js';
import { TypeOrmDriver } from '../../../../typeorm/src/extension.js';
import type { SharedConnection } from '../shared-connection.js';
import { CoveredSource } from './covered-source.js';

const TYPES: readonly string[] = ['postgres', 'mysql', 'mariadb', 'better-sqlite3'];

/** What a test transaction knows of its application. */
export interface TestedApplication {
  /** Whether it has a data source for each tenant, which could be any in the process. */
  readonly hasTenants: boolean;
  dataSources(): ReadonlySet<DataSource>;
  connectionTo(driver: TransactionDriver, name: string): SharedConnection;
}

const open = shared('testing.plain-sources', () => [] as PlainSources[]);
/** What a data source sends while it is initialized, its migrations for one, has to outlast the test. */
const initializing = shared('testing.initializing', () => new WeakSet<DataSource>());

function coverOf(given: DataSource): CoveredSource | undefined {
  const dataSource = undecorated(given);
  if (open.length === 0 || initializing.has(dataSource) || !dataSource.isInitialized) return undefined;
  const sources =
    open.findLast(({ covered }) => covered.has(dataSource)) ??
    open.findLast(({ application }) => application.dataSources().has(dataSource)) ??
    open.findLast(({ application }) => application.hasTenants);
  return sources?.cover(dataSource);
}

function dataSourceOf(runner: QueryRunner): DataSource {
  return Reflect.get(runner, 'dataSource') ?? Reflect.get(runner, 'connection');
}

// On the prototypes, because runners and data sources that nobody can list may exist already.
function patchTypeOrm(): true {
  for (const prototype of [PostgresQueryRunner.prototype, MysqlQueryRunner.prototype] as QueryRunner[]) {
    const { connect, release } = prototype;
    prototype.connect = function (this: QueryRunner) {
      const client = coverOf(dataSourceOf(this))?.clientOf(this);
      return client ? Promise.resolve(client) : connect.call(this);
    };
    prototype.release = function (this: QueryRunner) {
      for (const { covered } of open) covered.get(undecorated(dataSourceOf(this)))?.release(this);
      return release.call(this);
    };
  }
  const { createQueryRunner, initialize } = DataSource.prototype;
  DataSource.prototype.createQueryRunner = function (this: DataSource, mode: ReplicationMode = 'master') {
    const cover = this.options.type === 'better-sqlite3' ? coverOf(this) : undefined;
    return cover ? cover.sqliteRunner(mode) : createQueryRunner.call(this, mode);
  };
  DataSource.prototype.initialize = function (this: DataSource) {
    initializing.add(this);
    return initialize.call(this).finally(() => initializing.delete(this));
  };
  return true;
}

/** The TypeORM data sources of one test transaction, for what is sent on them without an engine. */
export class PlainSources {
  readonly covered = new Map<DataSource, CoveredSource>();

  constructor(readonly application: TestedApplication) {
    shared('testing.typeorm-seams', patchTypeOrm);
    open.push(this);
  }

  coverKnown(): void {
    for (const dataSource of this.application.dataSources()) if (dataSource.isInitialized) this.cover(dataSource);
  }

  coverDriver(driver: TransactionDriver): CoveredSource | undefined {
    const { dataSource } = driver as Partial<TypeOrmDriver>;
    return typeof dataSource?.createQueryRunner === 'function' ? this.cover(dataSource) : undefined;
  }

  cover(dataSource: DataSource): CoveredSource | undefined {
    const { type, name, database } = dataSource.options as DataSource['options'] & { name?: string };
    if (TYPES.includes(type) && !this.covered.has(dataSource)) {
      const label = name ?? String(dataSource.driver.database ?? database);
      const connection = this.application.connectionTo(TypeOrmDriver.of(dataSource), label);
      this.covered.set(dataSource, new CoveredSource(dataSource, connection));
    }
    return this.covered.get(dataSource);
  }

  uncover(): void {
    open.splice(open.indexOf(this), 1);
    for (const source of this.covered.values()) source.uncover();
  }
}
