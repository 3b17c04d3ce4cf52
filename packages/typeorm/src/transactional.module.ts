import { type DynamicModule, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { type AsyncOptions, InvalidUsageError, Shared } from '../../common/src/index.js';
import {
  type Adoption,
  ADOPTION_RULES,
  adoptionOf,
  adoptionProvider,
  getAdoptionToken,
  RehearsalModule,
} from '../../transactions/src/adoption/index.js';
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
import { rehearsalSettings } from './rehearsal-settings.js';
import { tapDataSource } from './rehearsal.tap.js';
import { type Entity, repositoryProviders } from './repository.providers.js';
import { getOptionsToken } from './tokens.js';
import type {
  ExistingAppOptions,
  TransactionalModuleOptions,
  TransactionalModuleWiring,
} from './transactional-options.interface.js';

const WHERE = 'TransactionalModule';
const RULES: Rules = { ...SETTINGS_RULES, joinDataSource: BOOLEAN, onBegin: FUNCTION };
const EXISTING_APP_RULES: Rules = { ...RULES, ...ADOPTION_RULES };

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

  /** Like `forRoot`, with the settings from a factory. */
  static forRootAsync<Tenant>(
    options: AsyncOptions<TransactionalModuleOptions<Tenant>> & TransactionalModuleWiring,
  ): DynamicModule {
    checkOptions(WHERE, options, { ...ASYNC_RULES, ...WIRING_RULES });
    return rootModule(options, async (...dependencies) => {
      const settings = (await options.useFactory(...dependencies)) as TransactionalModuleOptions;
      checkOptions(WHERE, settings, RULES);
      if (settings.joinDataSource && options.dataSourceFrom !== undefined) {
        const problem = 'joinDataSource needs one fixed data source. Remove it, or remove dataSourceFrom';
        throw new InvalidTransactionOptionsError(WHERE, problem);
      }
      // A plain repository would otherwise reach the rows of every tenant.
      const joins = settings.tenant !== undefined && options.dataSourceFrom === undefined;
      return { settings: { ...settings, joinDataSource: settings.joinDataSource ?? joins }, wiring: options };
    });
  }

  /** Gives transactions to the handlers of an application that was written for plain TypeORM, with no other change. */
  static forExistingApp<Tenant>(options: ExistingAppOptions<Tenant> = {}): DynamicModule {
    const [wiring, given] = splitWiring(WHERE, options);
    checkExistingApp(given as ExistingAppOptions, wiring);
    const used = given.rehearse ? { dataSource: wiring.dataSource } : wiring;
    return this.forExistingAppAsync({ ...used, useFactory: () => given });
  }

  /** Like `forExistingApp`, with the options from a factory. */
  static forExistingAppAsync<Tenant>(
    options: AsyncOptions<Omit<ExistingAppOptions<Tenant>, keyof TransactionalModuleWiring>> &
      TransactionalModuleWiring,
  ): DynamicModule {
    checkOptions(WHERE, options, { ...ASYNC_RULES, ...WIRING_RULES });
    const { dataSource = DEFAULT_DATA_SOURCE, inject = [] } = options;
    const provide = getAdoptionToken(dataSource);

    async function useFactory(...dependencies: unknown[]): Promise<Adoption> {
      const given = (await options.useFactory(...dependencies)) as ExistingAppOptions;
      checkExistingApp(given, options);
      return adoptionOf({ ...given, joinDataSource: given.joinDataSource ?? true }, options);
    }

    function choose(adoption: Adoption, modules: ModulesContainer): RootOptions {
      if (!adoption.rehearse) return { settings: adoption.settings, wiring: options, adoption };
      const settings = rehearsalSettings(adoption.settings, modules, dataSource);
      return { settings: settings ?? {}, wiring: {}, adoption, keepsOwnRules: !settings };
    }

    const root = rootModule({ ...options, inject: [provide, ModulesContainer] }, choose);
    return {
      ...root,
      imports: [...root.imports, RehearsalModule],
      providers: [...root.providers, { provide, inject, useFactory }, adoptionProvider(dataSource, tapDataSource)],
    };
  }
}

function checkExistingApp(given: ExistingAppOptions, { dataSourceFrom }: TransactionalModuleWiring): void {
  checkOptions(WHERE, given, EXISTING_APP_RULES);
  if (given.rehearse && given.tenant) {
    const problem =
      'a rehearsal leaves TypeORM as it is, so no statement would have its tenant set. Rehearse without tenant, ' +
      'and add it afterwards';
    throw new InvalidTransactionOptionsError(WHERE, problem);
  }
  if (dataSourceFrom === undefined || (!given.rehearse && given.joinDataSource === false)) return;
  const problem = 'forExistingApp() needs one fixed data source. Use forRoot() with dataSourceFrom';
  throw new InvalidTransactionOptionsError(WHERE, problem);
}

function rootModule(
  wiring: TransactionalModuleWiring & Pick<AsyncOptions<unknown>, 'inject'>,
  choose: AsyncOptions<RootOptions>['useFactory'],
): DynamicModule & Required<Pick<DynamicModule, 'imports' | 'providers'>> {
  const { dataSource = DEFAULT_DATA_SOURCE, imports = [], inject = [] } = wiring;

  function useFactory(registry: EngineRegistry, ...dependencies: unknown[]): RootOptions | Promise<RootOptions> {
    registry.configure(dataSource);
    return choose(...dependencies);
  }

  const providers = [
    { provide: getOptionsToken(dataSource), inject: [EngineRegistry, ...inject], useFactory },
    ...tenancyProviders(wiring, driverOfTenant),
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
