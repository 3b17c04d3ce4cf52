import type { EntityManager, QueryRunner } from 'typeorm';
import type { Method } from '../../../common/src/index.js';
import { checkTransactionOptions } from '../../../transactions/src/extension.js';
import type { IsolationLevel } from '../../../transactions/src/index.js';
import { isInOwnTransaction } from '../runner/manual-transactions.js';
import { isRoutingRunner, type Route, STATE } from '../runner/route.js';
import { checkMethods, dataSourceOf } from '../seams.js';
import { persist } from './persist.js';

const PERSIST_METHODS = ['save', 'remove', 'softRemove', 'recover'];
const REPOSITORY_METHODS = ['getRepository', 'getTreeRepository'];
const TRANSACTION = 'EntityManager.transaction()';

/** Decides whether a manager's call goes through an engine. */
export interface Routing {
  /** The route for a statement, if there is one. */
  forStatement(manager: EntityManager): Route | undefined;
  /** The route for `transaction()`, if there is one. */
  forTransaction(manager: EntityManager): Route | undefined;
}

/**
 * Makes the managers with this prototype follow the current transaction wherever `routing` gives a route. `stock` has
 * the methods to fall back on.
 */
export function routeManagers(prototype: object, stock: object, routing: Routing): void {
  checkMethods('EntityManager', stock, [...PERSIST_METHODS, ...REPOSITORY_METHODS, 'preload', 'transaction']);

  function override(name: string, call: (manager: EntityManager, original: Method, args: unknown[]) => unknown): void {
    // A subclass looks the method up at each call, so that later instrumentation of TypeORM is not bypassed.
    const replaced: Method | undefined = prototype === stock ? Reflect.get(stock, name) : undefined;
    const { [name]: value } = {
      [name](this: EntityManager, ...args: unknown[]): unknown {
        return call(this, replaced ?? Reflect.get(stock, name), args);
      },
    };
    Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  }

  Object.defineProperty(prototype, 'queryRunner', {
    configurable: true,
    get(this: EntityManager): QueryRunner | undefined {
      return routing.forStatement(this)?.runner();
    },
    set(this: EntityManager, value: QueryRunner | undefined) {
      if (value)
        Object.defineProperty(this, 'queryRunner', { value, writable: true, enumerable: true, configurable: true });
    },
  });

  for (const name of PERSIST_METHODS) {
    const label = `EntityManager.${name}()`;
    override(name, (manager, original, args) => {
      const call = (): Promise<unknown> => original.apply(manager, args) as Promise<unknown>;
      const route = routing.forStatement(manager);
      return route ? persist(route, label, args, call) : call();
    });
  }

  for (const name of REPOSITORY_METHODS) {
    override(name, (manager, original, args) => {
      const repository = original.apply(manager, args) as { queryRunner: object | undefined };
      const runner = repository.queryRunner;
      // It is cached, so it must not keep the runner of the transaction in which it was first asked for.
      if (isRoutingRunner(runner) && !runner[STATE].route.isPinned && !Object.hasOwn(manager, 'queryRunner'))
        repository.queryRunner = undefined;
      return repository;
    });
  }

  override('preload', (manager, original, args) => {
    if (!routing.forStatement(manager)) return original.apply(manager, args);
    // TypeORM reads the row through the manager of the data source, whichever manager was called.
    const view = { value: Object.create(dataSourceOf(manager) as object, { manager: { value: manager } }) };
    return original.apply(Object.create(manager, { dataSource: view, connection: view }), args);
  });

  override('transaction', (manager, original, args) => {
    const route = routing.forTransaction(manager);
    const work = args.find((argument): argument is Method => typeof argument === 'function');
    if (!route || !work) return original.apply(manager, args);
    return runOwn(route, typeof args[0] === 'string' ? (args[0] as IsolationLevel) : undefined, work);
  });
}

async function runOwn(route: Route, isolation: IsolationLevel | undefined, work: Method): Promise<unknown> {
  const options = { propagation: 'NESTED', isolation, commitOn: [] } as const;
  checkTransactionOptions(TRANSACTION, options);
  const { view } = route;
  const run = (): unknown => work(route.pinned().manager);
  if (isInOwnTransaction(route)) return view.run(options, TRANSACTION, run);
  return view.transaction({ isolation }, TRANSACTION, run);
}
