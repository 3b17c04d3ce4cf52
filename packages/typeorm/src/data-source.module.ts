import { Global, Module, type OnApplicationShutdown, type Type } from '@nestjs/common';
import { getDataSourceToken } from '@nestjs/typeorm';
import type { DataSource } from 'typeorm';
import { shared, undecorated } from '../../common/src/index.js';
import { adopting, type Adoption } from '../../transactions/src/adoption/index.js';
import { type Engine, engineModule, type EngineOptions } from '../../transactions/src/extension.js';
import { getEngineToken, opensTransaction, TransactionsUnavailableError } from '../../transactions/src/index.js';
import { TypeOrmDriver } from './driver/typeorm.driver.js';
import { checkForMixedRepositories } from './plain/mixed-repositories.js';
import { expectPlainRepositories } from './plain/plain-warnings.js';
import { announceEngine } from './routing/engines.js';
import { joinDataSource } from './routing/join-data-source.js';
import { routerOf } from './routing/router.js';
import { getOptionsToken, getTransactionalEntityManagerToken } from './tokens.js';
import type { TransactionalModuleOptions, TransactionalModuleWiring } from './transactional-options.interface.js';

/** What `forRoot` hands to the module of its data source. */
export interface RootOptions {
  readonly settings: TransactionalModuleOptions;
  readonly wiring: TransactionalModuleWiring;
  /** Set by `forExistingApp`. */
  readonly adoption?: Adoption;
  /** Whether a rehearsal leaves the transactions that the application already has as they are. */
  readonly keepsOwnRules?: boolean;
}

const DEFAULTS: RootOptions = { settings: {}, wiring: {} };
const SET_UP = Symbol('set-up');

function engineOptions(name: string, source: DataSource | undefined, root = DEFAULTS): EngineOptions {
  const { settings, wiring, adoption, keepsOwnRules } = root;
  const isPerTenant = wiring.dataSourceFrom !== undefined;
  if (!source && !isPerTenant) {
    throw new TransactionsUnavailableError(
      `TransactionalModule cannot find the data source "${name}".\n` +
        'Import TypeOrmModule.forRoot() with that name, or export its DataSource from a global module.',
    );
  }
  const { onBegin } = settings;
  const options: EngineOptions = {
    ...settings,
    driver: source && !isPerTenant ? TypeOrmDriver.of(source, settings.acquireTimeout) : undefined,
    needsTenancy: isPerTenant || wiring.tenantFrom !== undefined,
    onBegin: onBegin && ((engine, tenant) => onBegin(routerOf(engine).manager, tenant)),
  };
  if (!adoption || keepsOwnRules) return options;
  // Without `always`, only a handler that injects the transactional manager gets a transaction unasked.
  return adopting(options, adoption.rehearse ? { ...adoption, rehearse: false, handlers: 'all' } : adoption);
}

function setUp(
  engine: Engine,
  source: DataSource | undefined,
  { settings, adoption } = DEFAULTS,
): Partial<OnApplicationShutdown> {
  const router = routerOf(engine);
  if (!source) return {};
  router.fallback = TypeOrmDriver.of(source, settings.acquireTimeout);
  router.probe();
  checkForMixedRepositories();
  if (adoption?.rehearse) expectPlainRepositories(engine);
  const undo = [
    settings.joinDataSource ? joinDataSource(source, router, { begins: !adoption?.rehearse }) : undefined,
    // Others would move their transactions to this engine, which a rehearsal must not cause.
    adoption?.rehearse ? undefined : announceEngine(source, engine, settings),
  ];
  return { onApplicationShutdown: () => undo.forEach((step) => step?.()) };
}

/**
 * The global module with the engine and the manager of a data source. It is one class for each name and holds no state,
 * so each application makes it exactly once, whichever modules import it.
 */
export function dataSourceModule(name: string): Type {
  return shared(`typeorm.module:${name}`, () => {
    const inputs = [getDataSourceToken(name), getOptionsToken(name)].map((token) => ({ token, optional: true }));
    const { imports, providers, exports } = engineModule(name, {
      inject: inputs,
      useFactory: (source?: DataSource, root?: RootOptions) => engineOptions(name, undecorated(source), root),
    });
    const manager = {
      provide: getTransactionalEntityManagerToken(name),
      inject: [getEngineToken(name), SET_UP, opensTransaction(name)],
      useFactory: (engine: Engine) => routerOf(engine).manager,
    };
    const preparation = {
      provide: SET_UP,
      inject: [getEngineToken(name), ...inputs],
      useFactory: (engine: Engine, source?: DataSource, root?: RootOptions) => setUp(engine, undecorated(source), root),
    };

    @Global()
    @Module({ imports, providers: [...providers, preparation, manager], exports: [...exports, manager] })
    class TransactionalDataSourceModule {}
    return TransactionalDataSourceModule;
  });
}
