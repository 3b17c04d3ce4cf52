import { type DataSource, EntityManager, type QueryRunner } from 'typeorm';
import { shared } from '../../../common/src/index.js';
import type { Engine } from '../../../transactions/src/extension.js';
import { NoTenantError } from '../../../transactions/src/index.js';
import { checkSeam } from '../seams.js';
import { routeManagers } from './route-manager.js';
import { createRoutingRunner, isRoutingRunner } from './routing-runner.js';

const ROUTER = Symbol.for('nest-execution.typeorm.router');

const routers = shared('typeorm.routers', () => new WeakMap<Engine, Router>());

class TransactionalEntityManager extends EntityManager {
  declare readonly [ROUTER]: Router;
}

let isRouted = false;

function routeTransactionalManagers(): void {
  if (isRouted) return;
  const own = (manager: EntityManager): Router => (manager as TransactionalEntityManager)[ROUTER];
  routeManagers(TransactionalEntityManager.prototype, EntityManager.prototype, {
    forStatement: own,
    forTransaction: own,
  });
  isRouted = true;
}

/** Connects TypeORM's objects to one engine. */
export class Router {
  /** Follows the current transaction, and the current tenant's data source. */
  readonly manager: EntityManager;
  /** Has the entities' metadata outside executions, where the data source depends on the tenant. */
  fallback: DataSource | undefined;

  constructor(readonly engine: Engine) {
    routeTransactionalManagers();
    const fixed = sourceOf(engine.options.driver);
    this.manager = new TransactionalEntityManager(fixed as DataSource);
    Object.defineProperty(this.manager, ROUTER, { value: this });
    checkSeam('EntityManager.queryRunner', () => !Object.hasOwn(this.manager, 'queryRunner'));
    if (fixed) return;
    const current = { get: (): DataSource => this.#dataSource(), enumerable: false };
    Object.defineProperties(this.manager, { dataSource: current, connection: current });
  }

  /** The same runner throughout a transaction, since subscribers keep their state on it. */
  runner(): QueryRunner {
    const transaction = this.engine.place.scope?.transaction;
    if (transaction?.attachment) return transaction.attachment as QueryRunner;
    const runner = createRoutingRunner(this.#dataSource(), this.engine, this.manager);
    if (transaction) transaction.attachment = runner;
    return runner;
  }

  /** Tries the path that every statement takes. */
  probe(): void {
    checkSeam('QueryRunner.isTransactionActive', () => !Object.hasOwn(this.runner(), 'isTransactionActive'));
    checkSeam('EntityManager.createQueryBuilder', () =>
      isRoutingRunner(Reflect.get(this.manager.createQueryBuilder(), 'queryRunner')),
    );
  }

  #dataSource(): DataSource {
    const { place, options, dataSource } = this.engine;
    const found = sourceOf(place.tenancy?.driver ?? options.driver) ?? this.fallback;
    if (!found) throw new NoTenantError(dataSource);
    return found;
  }
}

function sourceOf(driver: object | undefined): DataSource | undefined {
  return driver && Reflect.get(driver, 'dataSource');
}

export function routerOf(engine: Engine): Router {
  if (!routers.has(engine)) routers.set(engine, new Router(engine));
  return routers.get(engine) as Router;
}

export function isTransactionalManager(manager: object): boolean {
  return ROUTER in manager;
}
