import { type DynamicModule, Module } from '@nestjs/common';
import pg, { type Pool, type PoolConfig } from 'pg';
import { type AsyncOptions, Shared } from '../../common/src/index.js';
import { type AdoptionOptions, tapPostgres } from '../../transactions/src/adoption/index.js';
import {
  PoolModules,
  type PoolModuleOptions,
  type PoolModuleParts,
  type PoolModuleWiring,
} from '../../transactions/src/drivers/index.js';
import { getPgDatabaseToken, PgDatabase } from './pg-database.service.js';
import { PgDriver } from './pg.driver.js';
import { getTransactionalPoolToken, TransactionalPool } from './transactional-pool.js';

type Source = Pool | PoolConfig;

/** The settings of a `pg` data source. */
export type TransactionalModuleOptions<Tenant = unknown> = PoolModuleOptions<Source, PgDatabase, Tenant>;

/** The options of `TransactionalModule.forExistingApp`. */
export type ExistingAppOptions<Tenant = unknown> = TransactionalModuleOptions<Tenant> & AdoptionOptions;

/** The options that cannot come from a factory. In `forRootAsync`, write them beside `useFactory`. */
export type TransactionalModuleWiring = PoolModuleWiring;

const PARTS: PoolModuleParts<Source, Pool, PgDriver, PgDatabase> = {
  open(source) {
    if ('connect' in source) return { pool: source };
    const pool = new pg.Pool(source);
    return { pool, end: () => pool.end() };
  },
  driver: (primary, replica) => new PgDriver(primary, replica),
  handle: (engine) => new PgDatabase(engine),
  tap: (source, { pools }) => tapPostgres(source, pools),
  providers: [
    { token: getPgDatabaseToken, create: (engine) => new PgDatabase(engine) },
    {
      token: getTransactionalPoolToken,
      create: (engine, { pools }) => Reflect.construct(TransactionalPool, [engine, pools]),
    },
  ],
};

/** Transactions on a plain `pg` pool. It is global, and provides `PgDatabase`, `TransactionalPool` and `Transactions`. */
@Shared('pg.TransactionalModule')
@Module({})
export class TransactionalModule {
  /** Sets up one data source. */
  static forRoot<Tenant>(options: TransactionalModuleOptions<Tenant> & TransactionalModuleWiring): DynamicModule {
    return MODULES.forRoot(options);
  }

  /** Sets up one data source with settings from a factory. */
  static forRootAsync<Tenant>(
    options: AsyncOptions<TransactionalModuleOptions<Tenant>> & TransactionalModuleWiring,
  ): DynamicModule {
    return MODULES.forRootAsync(options);
  }

  /** Takes the place of `forRoot` in an application that was written for autocommit. */
  static forExistingApp<Tenant>(options: ExistingAppOptions<Tenant> & TransactionalModuleWiring): DynamicModule {
    return MODULES.forExistingApp(options);
  }

  /** Like `forExistingApp`, with the options from a factory. */
  static forExistingAppAsync<Tenant>(
    options: AsyncOptions<ExistingAppOptions<Tenant>> & TransactionalModuleWiring,
  ): DynamicModule {
    return MODULES.forExistingAppAsync(options);
  }
}

const MODULES = new PoolModules(TransactionalModule, PARTS);
