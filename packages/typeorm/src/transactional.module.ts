import { type DynamicModule, Module } from '@nestjs/common';
import type { DataSource } from 'typeorm';
import { type AsyncOptions, InvalidUsageError, Shared } from '../../common/src/index.js';
import {
  ASYNC_RULES,
  BOOLEAN,
  checkOptions,
  DEFAULT_DATA_SOURCE,
  EngineRegistry,
  FUNCTION,
  type Rules,
  SETTINGS_RULES,
  splitWiring,
  tenancyProviders,
  TransactionsCoreModule,
  WIRING_RULES,
} from '../../transactions/src/extension.js';
import { InvalidTransactionOptionsError } from '../../transactions/src/index.js';
import { dataSourceModule, type RootOptions } from './data-source.module.js';
import { TypeOrmDriver } from './driver/typeorm.driver.js';
import { rehearsalProviders } from './rehearsal/rehearsal.providers.js';
import { RehearsalModule } from './rehearsal/rehearsal.service.js';
import { type Entity, repositoryProviders } from './repository.providers.js';
import { getOptionsToken } from './tokens.js';
import type {
  ExistingAppOptions,
  TransactionalModuleOptions,
  TransactionalModuleWiring,
} from './transactional-options.interface.js';

const WHERE = 'TransactionalModule';
const RULES: Rules = { ...SETTINGS_RULES, joinDataSource: BOOLEAN, onBegin: FUNCTION };
const EXISTING_APP: TransactionalModuleOptions = {
  joinDataSource: true,
  always: true,
  outside: 'allow',
  late: 'allow',
  onStatementError: 'continue',
};

/** Transactions for TypeORM. It provides repositories that follow the current transaction, and `Transactions`. */
@Shared('typeorm.TransactionalModule')
@Module({})
export class TransactionalModule {
  /** Takes the place of `TypeOrmModule.forFeature`. A handler that reaches one of these repositories gets a transaction. */
  static forFeature(entities: readonly Entity[] = [], dataSource: string = DEFAULT_DATA_SOURCE): DynamicModule {
    checkOptions(`${WHERE}.forFeature()`, { dataSource }, WIRING_RULES);
    const providers = repositoryProviders(entities, dataSource);
    const engine = dataSourceModule(dataSource);
    return { module: TransactionalModule, imports: [engine], providers, exports: [...providers, engine] };
  }

  /** Optional. Sets the defaults of one data source. */
  static forRoot<Tenant>(options: TransactionalModuleOptions<Tenant> & TransactionalModuleWiring = {}): DynamicModule {
    const [wiring, settings] = splitWiring(WHERE, options);
    checkOptions(WHERE, settings, RULES);
    return this.forRootAsync({ ...wiring, useFactory: () => settings });
  }

  /** Makes every handler of an application that was written for plain TypeORM atomic, with no other change. */
  static forExistingApp<Tenant>(options: ExistingAppOptions<Tenant> = {}): DynamicModule {
    const [wiring, { rehearse, ...given }] = splitWiring(WHERE, options);
    checkOptions(WHERE, { ...given, rehearse }, { ...RULES, rehearse: BOOLEAN });
    if (wiring.dataSourceFrom !== undefined && (rehearse || given.joinDataSource !== false)) {
      const problem = 'forExistingApp() needs one fixed data source. Use forRoot() with dataSourceFrom';
      throw new InvalidTransactionOptionsError(WHERE, problem);
    }
    const settings = {
      ...EXISTING_APP,
      ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
    };
    const name = wiring.dataSource ?? DEFAULT_DATA_SOURCE;
    const root = rehearse
      ? rootModule({ dataSource: name, useFactory: () => ({}) }, 'rehearsed')
      : rootModule({ ...wiring, useFactory: () => settings }, 'on');
    const providers = [...(root.providers ?? []), ...(rehearse ? rehearsalProviders(name, settings) : [])];
    return { ...root, imports: [...(root.imports ?? []), RehearsalModule], providers, exports: providers };
  }

  /** Like `forRoot`, with the settings from a factory. */
  static forRootAsync<Tenant>(
    options: AsyncOptions<TransactionalModuleOptions<Tenant>> & TransactionalModuleWiring,
  ): DynamicModule {
    return rootModule(options);
  }
}

function rootModule<Tenant>(
  options: AsyncOptions<TransactionalModuleOptions<Tenant>> & TransactionalModuleWiring,
  preset?: RootOptions['preset'],
): DynamicModule {
  checkOptions(WHERE, options, { ...ASYNC_RULES, ...WIRING_RULES });
  const { dataSource = DEFAULT_DATA_SOURCE, imports = [], inject = [] } = options;

  async function useFactory(registry: EngineRegistry, ...dependencies: unknown[]): Promise<RootOptions> {
    registry.configure(dataSource);
    const settings = (await options.useFactory(...dependencies)) as TransactionalModuleOptions;
    checkOptions(WHERE, settings, RULES);
    if (settings.joinDataSource && options.dataSourceFrom !== undefined) {
      const problem = 'joinDataSource needs one fixed data source. Remove it, or remove dataSourceFrom';
      throw new InvalidTransactionOptionsError(WHERE, problem);
    }
    return { settings, wiring: options, preset };
  }

  const providers = [
    { provide: getOptionsToken(dataSource), inject: [EngineRegistry, ...inject], useFactory },
    ...tenancyProviders(options, driverOfTenant),
  ];
  return {
    module: TransactionalModule,
    global: true,
    imports: [TransactionsCoreModule, dataSourceModule(dataSource), ...imports],
    providers,
    exports: providers,
  };
}

function driverOfTenant(source: unknown): TypeOrmDriver | undefined {
  // A public route has no tenant, which matters only if it runs a statement.
  if (source === undefined || source === null) return undefined;
  if (typeof (source as DataSource).createQueryRunner === 'function') return TypeOrmDriver.of(source as DataSource);
  throw new InvalidUsageError(
    `The dataSourceFrom provider must give a DataSource, and gave a value of type ${typeof source}.`,
  );
}
