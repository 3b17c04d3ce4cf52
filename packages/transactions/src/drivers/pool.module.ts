import type { DynamicModule, InjectionToken, Type } from '@nestjs/common';
import { type AsyncOptions, undecorated } from '../../../common/src/index.js';
import type { TransactionDriver } from '../driver.interface.js';
import type { Engine, EngineOptions } from '../propagation/engine.js';
import { engineModule } from '../nest/engine.module.js';
import { getEngineToken, opensTransaction } from '../nest/tokens.js';
import { splitWiring, tenancyProviders, type Wiring, WIRING_RULES } from '../nest/wiring.js';
import { ASYNC_RULES, checkOptions, FUNCTION, OBJECT, type Rules, SETTINGS_RULES } from '../options/check-options.js';
import { type DataSourceSettings, DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';
import { InvalidTransactionOptionsError } from '../transaction.errors.js';
import { OwnedPools } from './owned-pools.service.js';
import { STAND_IN } from './stand-in-pool.js';

/** The settings of a data source on a pool. `Source` is a pool or its configuration. */
export interface PoolModuleOptions<Source, Handle, Tenant> extends DataSourceSettings {
  /** A pool that you end yourself, or the configuration of one that ends with the application. */
  pool: Source;
  /** Serves `readOnly` transactions. */
  replica?: Source;
  /** Runs after each BEGIN, ahead of every other statement. `tenant` is the value of `tenantFrom`. */
  onBegin?: (database: Handle, tenant: Tenant) => unknown;
}

/** What must be known before any provider exists. */
export type PoolModuleWiring = Omit<Wiring, 'dataSourceFrom'>;

/** What differs between the modules of the drivers. */
export interface PoolModuleParts<Source, Pool, Driver extends TransactionDriver, Handle> {
  /** Gives `end` for a pool that it has made. */
  open(source: Source): { pool: Pool; end?: () => Promise<void> };
  driver(primary: Pool, replica: Pool | undefined): Driver;
  /** What `onBegin` is given. */
  handle(engine: Engine, driver: Driver): Handle;
  /** What the module provides. Each gives a transaction to the handlers that reach it. */
  readonly providers: readonly {
    token(dataSource: string): InjectionToken;
    create(engine: Engine, driver: Driver): unknown;
  }[];
}

const WHERE = 'TransactionalModule';
const RULES: Rules = { ...SETTINGS_RULES, pool: { ...OBJECT, required: true }, replica: OBJECT, onBegin: FUNCTION };

/** The `forRoot` of a driver's module. */
export function poolModule<Source extends object, Pool, Driver extends TransactionDriver, Handle, Tenant>(
  module: Type,
  parts: PoolModuleParts<Source, Pool, Driver, Handle>,
  options: PoolModuleOptions<Source, Handle, Tenant> & PoolModuleWiring,
): DynamicModule {
  const [wiring, settings] = splitWiring(WHERE, options);
  checkOptions(WHERE, settings, RULES);
  return poolModuleAsync(module, parts, { ...wiring, useFactory: () => settings });
}

/** The `forRootAsync` of a driver's module. */
export function poolModuleAsync<Source extends object, Pool, Driver extends TransactionDriver, Handle, Tenant>(
  module: Type,
  parts: PoolModuleParts<Source, Pool, Driver, Handle>,
  options: AsyncOptions<PoolModuleOptions<Source, Handle, Tenant>> & PoolModuleWiring,
): DynamicModule {
  checkOptions(WHERE, options, { ...ASYNC_RULES, tenantFrom: WIRING_RULES.tenantFrom });
  const { dataSource = DEFAULT_DATA_SOURCE, imports, inject = [] } = options;

  function open(owned: OwnedPools, source: Source): Pool {
    if (STAND_IN in source) {
      throw new InvalidTransactionOptionsError(WHERE, "a TransactionalPool has no connections. Pass the driver's pool");
    }
    const { pool, end } = parts.open(undecorated(source));
    if (end) owned.endings.push(end);
    return pool;
  }

  async function useFactory(owned: OwnedPools, ...dependencies: unknown[]): Promise<EngineOptions> {
    const given = await options.useFactory(...dependencies);
    checkOptions(WHERE, given, RULES);
    const { pool, replica, onBegin, ...settings } = given;
    const driver = parts.driver(open(owned, pool), replica && open(owned, replica));
    return {
      ...settings,
      driver,
      needsTenancy: options.tenantFrom !== undefined,
      onBegin: onBegin && ((engine, tenant) => onBegin(parts.handle(engine, driver), tenant as Tenant)),
    };
  }

  const engine = engineModule(dataSource, { imports, inject: [OwnedPools, ...inject], useFactory });
  const providers = parts.providers.map(({ token, create }) => ({
    provide: token(dataSource),
    inject: [getEngineToken(dataSource), opensTransaction(dataSource)],
    useFactory: (instance: Engine) => create(instance, instance.options.driver as Driver),
  }));
  return {
    module,
    global: true,
    imports: engine.imports,
    providers: [...engine.providers, ...tenancyProviders(options), OwnedPools, ...providers],
    exports: [...engine.exports, ...providers],
  };
}
