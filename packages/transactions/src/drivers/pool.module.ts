import type { DynamicModule, InjectionToken, Type } from '@nestjs/common';
import { type AsyncOptions, undecorated } from '../../../common/src/index.js';
import {
  adopting,
  type Adoption,
  ADOPTION_RULES,
  adoptionOf,
  type AdoptionOptions,
  adoptionProvider,
  getAdoptionToken,
  RehearsalModule,
  type RehearsedSource,
} from '../adoption/index.js';
import type { TransactionDriver } from '../driver.interface.js';
import type { Engine, EngineOptions } from '../propagation/engine.js';
import { engineModule } from '../nest/engine.module.js';
import { getEngineToken, opensTransaction } from '../nest/tokens.js';
import { splitWiring, tenancyProviders, type Wiring, WIRING_RULES } from '../nest/wiring.js';
import { ASYNC_RULES, checkOptions, FUNCTION, OBJECT, type Rules, SETTINGS_RULES } from '../options/check-options.js';
import { type DataSourceSettings, DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';
import { InvalidTransactionOptionsError } from '../transaction.errors.js';
import { OwnedPools } from './owned-pools.service.js';
import { PlainClients } from './plain-clients.service.js';
import { STAND_IN } from './stand-in-pool.js';

/** The settings of a data source on a pool. `Source` is a pool or its configuration. */
export interface PoolModuleOptions<Source, Handle, Tenant> extends DataSourceSettings {
  /** A pool that you end yourself, or the configuration of one that ends with the application. */
  pool: Source;
  /** The pool of a replica, for `readOnly` transactions and for `readsFrom: 'replica'`. */
  replica?: Source;
  /** Runs after each BEGIN, ahead of every other statement. It is given the tenant from `tenant` or `tenantFrom`. */
  onBegin?: (database: Handle, tenant: Tenant) => unknown;
}

/** The options that cannot come from a factory. In `forRootAsync`, write them beside `useFactory`. */
export type PoolModuleWiring = Omit<Wiring, 'dataSourceFrom'>;

/** What differs between the modules of the drivers. */
export interface PoolModuleParts<Source, Pool, Driver extends TransactionDriver, Handle> {
  /** Gives `end` for a pool that it has made. */
  open(source: Source): { pool: Pool; end?: () => Promise<void> };
  driver(primary: Pool, replica: Pool | undefined): Driver;
  /** What `onBegin` is given. */
  handle(engine: Engine, driver: Driver): Handle;
  /** Shows a rehearsal what the driver's clients send. */
  tap(source: RehearsedSource, driver: Driver): void;
  /** What the module provides. Each gives a transaction to the handlers that reach it. */
  readonly providers: readonly {
    token(dataSource: string): InjectionToken;
    create(engine: Engine, driver: Driver): unknown;
  }[];
}

interface Choice<Settings> {
  readonly settings: Settings;
  readonly adoption?: Adoption<Settings>;
}

const WHERE = 'TransactionalModule';
const RULES: Rules = { ...SETTINGS_RULES, pool: { ...OBJECT, required: true }, replica: OBJECT, onBegin: FUNCTION };
const ASYNC_POOL_RULES: Rules = { ...ASYNC_RULES, tenantFrom: WIRING_RULES.tenantFrom };
const EXISTING_APP_RULES: Rules = { ...RULES, ...ADOPTION_RULES };

/** Makes the dynamic modules of one driver. */
export class PoolModules<Source extends object, Pool, Driver extends TransactionDriver, Handle> {
  constructor(
    private readonly module: Type,
    private readonly parts: PoolModuleParts<Source, Pool, Driver, Handle>,
  ) {}

  forRoot<Tenant>(options: PoolModuleOptions<Source, Handle, Tenant> & PoolModuleWiring): DynamicModule {
    return this.forRootAsync(asFactory(options, RULES));
  }

  forRootAsync<Tenant>(
    options: AsyncOptions<PoolModuleOptions<Source, Handle, Tenant>> & PoolModuleWiring,
  ): DynamicModule {
    checkOptions(WHERE, options, ASYNC_POOL_RULES);
    return this.#root(options, async (...dependencies) => {
      const settings = await options.useFactory(...dependencies);
      checkOptions(WHERE, settings, RULES);
      return { settings };
    });
  }

  forExistingApp<Tenant>(
    options: PoolModuleOptions<Source, Handle, Tenant> & AdoptionOptions & PoolModuleWiring,
  ): DynamicModule {
    return this.forExistingAppAsync(asFactory(options, EXISTING_APP_RULES));
  }

  forExistingAppAsync<Tenant>(
    options: AsyncOptions<PoolModuleOptions<Source, Handle, Tenant> & AdoptionOptions> & PoolModuleWiring,
  ): DynamicModule {
    checkOptions(WHERE, options, ASYNC_POOL_RULES);
    const { dataSource = DEFAULT_DATA_SOURCE, inject = [] } = options;
    const provide = getAdoptionToken(dataSource);

    async function useFactory(...dependencies: unknown[]): Promise<Adoption> {
      const given = await options.useFactory(...dependencies);
      checkOptions(WHERE, given, EXISTING_APP_RULES);
      if (given.rehearse && options.tenantFrom !== undefined) {
        const problem = 'tenantFrom cannot give handlers their tenant during a rehearsal. Use the option tenant';
        throw new InvalidTransactionOptionsError(WHERE, problem);
      }
      return adoptionOf(given, options);
    }

    const root = this.#root(
      { ...options, inject: [provide] },
      (adoption: Adoption<PoolModuleOptions<Source, Handle, Tenant>>) => ({ settings: adoption.settings, adoption }),
    );
    const observer = adoptionProvider(dataSource, (source) => this.parts.tap(source, source.driver as Driver));
    return {
      ...root,
      imports: [...root.imports, RehearsalModule],
      providers: [...root.providers, { provide, inject, useFactory }, observer],
    };
  }

  #root<Tenant>(
    wiring: PoolModuleWiring & Pick<AsyncOptions<unknown>, 'inject'>,
    choose: AsyncOptions<Choice<PoolModuleOptions<Source, Handle, Tenant>>>['useFactory'],
  ): DynamicModule & Required<Pick<DynamicModule, 'imports' | 'providers'>> {
    const { module, parts } = this;
    const { dataSource = DEFAULT_DATA_SOURCE, imports, inject = [] } = wiring;

    function open(owned: OwnedPools, source: Source): Pool {
      if (STAND_IN in source) {
        throw new InvalidTransactionOptionsError(
          WHERE,
          "a TransactionalPool has no connections. Pass the driver's pool",
        );
      }
      const { pool, end } = parts.open(undecorated(source));
      if (end) owned.endings.push(end);
      return pool;
    }

    async function useFactory(owned: OwnedPools, ...dependencies: unknown[]): Promise<EngineOptions> {
      const { settings, adoption } = await choose(...dependencies);
      const { pool, replica, onBegin, ...rest } = settings;
      const driver = parts.driver(open(owned, pool), replica && open(owned, replica));
      const options: EngineOptions = {
        ...rest,
        driver,
        needsTenancy: wiring.tenantFrom !== undefined,
        onBegin: onBegin && ((engine, tenant) => onBegin(parts.handle(engine, driver), tenant as Tenant)),
      };
      return adoption ? adopting(options, adoption) : options;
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
      providers: [...engine.providers, ...tenancyProviders(wiring), OwnedPools, PlainClients, ...providers],
      exports: [...engine.exports, ...providers],
    };
  }
}

/** The argument of the async form of a method, for that of its plain form. */
function asFactory<T extends PoolModuleWiring>(options: T, rules: Rules): AsyncOptions<T> & PoolModuleWiring {
  const [wiring, settings] = splitWiring(WHERE, options);
  checkOptions(WHERE, settings, rules);
  return { ...wiring, useFactory: () => settings };
}
