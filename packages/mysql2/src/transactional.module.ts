import { promisify } from 'node:util';
import { type DynamicModule, Module } from '@nestjs/common';
import mysql, { type Pool, type PoolOptions } from 'mysql2';
import type { Pool as PromisePool } from 'mysql2/promise';
import { type AsyncOptions, Shared } from '../../common/src/index.js';
import { type AdoptionOptions, tapMysql } from '../../transactions/src/adoption/index.js';
import {
  PoolModules,
  type PoolModuleOptions,
  type PoolModuleParts,
  type PoolModuleWiring,
} from '../../transactions/src/drivers/index.js';
import type { Engine } from '../../transactions/src/extension.js';
import { MysqlDriver } from './mysql.driver.js';
import { getTransactionalPoolToken, TransactionalPool } from './transactional-pool.js';

type Source = Pool | PromisePool | PoolOptions;

/** The settings of a `mysql2` data source. `onBegin` is given the promise form of the `TransactionalPool`. */
export type TransactionalModuleOptions<Tenant = unknown> = PoolModuleOptions<Source, PromisePool, Tenant>;

/** The options of `TransactionalModule.forExistingApp`. */
export type ExistingAppOptions<Tenant = unknown> = TransactionalModuleOptions<Tenant> & AdoptionOptions;

/** The options that cannot come from a factory. In `forRootAsync`, write them beside `useFactory`. */
export type TransactionalModuleWiring = PoolModuleWiring;

function standIn(engine: Engine, { pools }: MysqlDriver): TransactionalPool {
  return Reflect.construct(TransactionalPool, [engine, pools]);
}

const PARTS: PoolModuleParts<Source, Pool, MysqlDriver, PromisePool> = {
  open(source) {
    if ('getConnection' in source) return { pool: 'promise' in source ? source : source.pool };
    const pool = mysql.createPool(source);
    return { pool, end: promisify(pool.end).bind(pool) };
  },
  driver: (primary, replica) => new MysqlDriver(primary, replica),
  handle: (engine, driver) => standIn(engine, driver).promise(),
  tap: (source, { pools }) => tapMysql(source, pools),
  providers: [{ token: getTransactionalPoolToken, create: standIn }],
};

/** Transactions on a `mysql2` pool. It is global, and provides `TransactionalPool` and `Transactions`. */
@Shared('mysql2.TransactionalModule')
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
