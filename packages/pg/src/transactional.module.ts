import { type DynamicModule, Module } from '@nestjs/common';
import type { Pool, PoolConfig } from 'pg';
import { type AsyncOptions, Shared } from '../../common/src/index.js';
import {
  ASYNC_RULES,
  checkOptions,
  DEFAULT_DATA_SOURCE,
  type EngineOptions,
  engineModule,
  FUNCTION,
  OBJECT,
  type Rules,
  SETTINGS_RULES,
  tenancyProviders,
  type Wiring,
  WIRING_RULES,
  splitWiring,
} from '../../transactions/src/extension.js';
import {
  type DataSourceSettings,
  getEngineToken,
  opensTransaction,
  type TransactionEngine,
} from '../../transactions/src/index.js';
import { OwnedPools } from './owned-pools.service.js';
import { getPgDatabaseToken, PgDatabase } from './pg-database.service.js';
import { PgDriver } from './pg.driver.js';

/** The settings of a `pg` data source. */
export interface TransactionalModuleOptions<Tenant = unknown> extends DataSourceSettings {
  /** A pool that you end yourself, or the configuration of one that ends with the application. */
  pool: Pool | PoolConfig;
  /** Serves `readOnly` transactions. */
  replica?: Pool | PoolConfig;
  /** Runs after each BEGIN, ahead of every other statement. `tenant` is the value of `tenantFrom`. */
  onBegin?: (database: PgDatabase, tenant: Tenant) => unknown;
}

/** What must be known before any provider exists. */
export type TransactionalModuleWiring = Omit<Wiring, 'dataSourceFrom'>;

const WHERE = 'TransactionalModule';
const RULES: Rules = { ...SETTINGS_RULES, pool: { ...OBJECT, required: true }, replica: OBJECT, onBegin: FUNCTION };

/** Transactions on a plain `pg` pool. It is global, and provides `PgDatabase` and `Transactions`. */
@Shared('pg.TransactionalModule')
@Module({})
export class TransactionalModule {
  /** Sets up one data source. */
  static forRoot<Tenant>(options: TransactionalModuleOptions<Tenant> & TransactionalModuleWiring): DynamicModule {
    const [wiring, settings] = splitWiring(WHERE, options);
    checkOptions(WHERE, settings, RULES);
    return this.forRootAsync({ ...wiring, useFactory: () => settings });
  }

  /** Sets up one data source with settings from a factory. */
  static forRootAsync<Tenant>(
    options: AsyncOptions<TransactionalModuleOptions<Tenant>> & TransactionalModuleWiring,
  ): DynamicModule {
    checkOptions(WHERE, options, { ...ASYNC_RULES, tenantFrom: WIRING_RULES.tenantFrom });
    const { dataSource = DEFAULT_DATA_SOURCE, inject = [] } = options;

    async function useFactory(pools: OwnedPools, ...dependencies: unknown[]): Promise<EngineOptions> {
      const given = await options.useFactory(...dependencies);
      checkOptions(WHERE, given, RULES);
      const { pool, replica, onBegin, ...settings } = given;
      return {
        ...settings,
        driver: new PgDriver(pools.from(pool), replica && pools.from(replica)),
        needsTenancy: options.tenantFrom !== undefined,
        onBegin: onBegin && ((engine, tenant) => onBegin(new PgDatabase(engine), tenant as Tenant)),
      };
    }

    const engine = engineModule(dataSource, { imports: options.imports, inject: [OwnedPools, ...inject], useFactory });
    const database = {
      provide: getPgDatabaseToken(dataSource),
      inject: [getEngineToken(dataSource), opensTransaction(dataSource)],
      useFactory: (instance: TransactionEngine) => new PgDatabase(instance),
    };
    return {
      module: TransactionalModule,
      global: true,
      imports: engine.imports,
      providers: [...engine.providers, ...tenancyProviders(options), OwnedPools, database],
      exports: [...engine.exports, database],
    };
  }
}
