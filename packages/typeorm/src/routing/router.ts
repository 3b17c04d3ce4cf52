import { type DataSource, EntityManager } from 'typeorm';
import { FOR_REQUEST, shared } from '../../../common/src/index.js';
import type { Engine, EngineView, TransactionContext } from '../../../transactions/src/extension.js';
import { NoTenantError } from '../../../transactions/src/index.js';
import { RunnerView } from '../runner/manual-transactions.js';
import {
  isRoutingRunner,
  type Route,
  type RoutingRunner,
  sourceAt,
  STATE,
  type TypeOrmSource,
} from '../runner/route.js';
import { createRoutingRunner } from '../runner/routing-runner.js';
import { checkSeam } from '../seams.js';
import { routes } from './engines.js';
import { copyOfManager, followRequests } from './request-twins.js';
import { routeManagers } from './route-manager.js';

const ROUTER = Symbol.for('nest-execution.typeorm.router');

const Manager = shared('typeorm.manager', () => {
  class TransactionalEntityManager extends EntityManager {
    declare readonly [ROUTER]: Router;

    [FOR_REQUEST](request: object): EntityManager {
      return this[ROUTER].forRequest(request).manager;
    }
  }
  return TransactionalEntityManager;
});

function routerOfManager(manager: EntityManager): Router {
  return Reflect.get(manager, ROUTER);
}

function routeTransactionalManagers(): true {
  const routing = { forStatement: routerOfManager, forTransaction: routerOfManager };
  routeManagers(Manager.prototype, EntityManager.prototype, routing);
  followRequests();
  return true;
}

/** Connects TypeORM's objects to one view of an engine. */
export class Router implements Route {
  readonly view: EngineView<Engine>;
  readonly ambient: Router;
  /** Has the entities' metadata outside executions, where the data source depends on the tenant. */
  fallback: TypeOrmSource | undefined;
  #manager: EntityManager | undefined;
  #runner: RoutingRunner | undefined;
  #byRequest: WeakMap<object, Router> | undefined;

  constructor(
    view: EngineView<Engine>,
    ambient?: Router,
    readonly isPinned = false,
  ) {
    this.view = new RunnerView(view);
    this.ambient = ambient ?? this;
  }

  get engine(): Engine {
    return this.view.engine;
  }

  /** Follows the view's transaction, and its tenant's data source. */
  get manager(): EntityManager {
    return (this.#manager ??=
      this.ambient === this ? this.#newManager() : copyOfManager(this.ambient.manager, ROUTER, this));
  }

  /** The same runner throughout a transaction, since subscribers keep their state on it. */
  runner(context = this.view.context): RoutingRunner {
    if (this.ambient !== this) {
      const source = this.#source(context);
      return this.#runner?.[STATE].source === source
        ? this.#runner
        : (this.#runner = createRoutingRunner(this, source));
    }
    const transaction = context.scope?.transaction;
    if (!transaction) return createRoutingRunner(this, this.#source(context));
    return (transaction.attachment ??= createRoutingRunner(this, this.#source(context), transaction)) as RoutingRunner;
  }

  pinned(): Router {
    return new Router(this.engine.pinned(), this.ambient, true);
  }

  /** The router for what is handed to `request`. */
  forRequest(request: object): Router {
    const { ambient, engine } = this;
    const known = (ambient.#byRequest ??= new WeakMap());
    if (!known.has(request)) known.set(request, new Router(engine.forRequest(request), ambient));
    return known.get(request) as Router;
  }

  /** Tries the path that every statement takes. */
  probe(): void {
    checkSeam('QueryRunner.isTransactionActive', () => !Object.hasOwn(this.runner(), 'isTransactionActive'));
    checkSeam('QueryRunner.data', () => !Object.hasOwn(this.runner(), 'data'));
    checkSeam('EntityManager.createQueryBuilder', () =>
      isRoutingRunner(Reflect.get(this.manager.createQueryBuilder(), 'queryRunner')),
    );
  }

  #newManager(): EntityManager {
    shared('typeorm.transactional-managers', routeTransactionalManagers);
    const fixed = (this.engine.options.driver as TypeOrmSource | undefined)?.dataSource;
    const manager = Object.defineProperty(new Manager(fixed as DataSource), ROUTER, { value: this });
    checkSeam('EntityManager.queryRunner', () => !Object.hasOwn(manager, 'queryRunner'));
    if (fixed) return manager;
    const current = {
      enumerable: false,
      get(this: EntityManager): DataSource {
        return routerOfManager(this).#source().dataSource;
      },
    };
    return Object.defineProperties(manager, { dataSource: current, connection: current });
  }

  #source(context: TransactionContext = this.view.context): TypeOrmSource {
    const found = sourceAt(context) ?? this.ambient.fallback;
    if (!found) throw new NoTenantError(this.engine.dataSource);
    return found;
  }
}

export function routerOf(engine: Engine): Router {
  if (!routes.has(engine)) routes.set(engine, new Router(engine));
  return routes.get(engine) as Router;
}

export function isTransactionalManager(manager: object): boolean {
  return ROUTER in manager;
}
