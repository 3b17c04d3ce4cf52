import { type DataSource, EntityManager, type QueryRunner } from 'typeorm';
import { shared } from '../../../common/src/index.js';
import { checkMethods, checkSeam, dataSourceOf } from '../seams.js';
import { routeManagers } from './route-manager.js';
import { isTransactionalManager, type Router } from './router.js';

/** For each joined data source, the router of each application that joined it. */
const joined = shared('typeorm.joined', () => new WeakMap<object, Router[]>());

/** Outside a transaction the plain data source stays as it is, unless its statements would skip `onBegin`. */
function activeRouter(routers: readonly Router[] | undefined): Router | undefined {
  return routers?.find(({ engine }) => engine.place.scope) ?? routers?.find(({ engine }) => engine.onBegin);
}

function routersOf(manager: EntityManager): Router[] | undefined {
  if (isTransactionalManager(manager) || Object.hasOwn(manager, 'queryRunner')) return undefined;
  return joined.get(dataSourceOf(manager) as object);
}

// On the prototype, because providers may have made managers of their own before this module exists.
function routePlainManagers(): true {
  routeManagers(EntityManager.prototype, EntityManager.prototype, {
    forStatement: (manager) => activeRouter(routersOf(manager)),
    forTransaction: (manager) => activeRouter(routersOf(manager)) ?? routersOf(manager)?.at(-1),
  });
  return true;
}

function routeDataSource(dataSource: DataSource, routers: readonly Router[]): void {
  checkMethods('DataSource', dataSource, ['query', 'createQueryBuilder']);
  const query = dataSource.query.bind(dataSource) as (...args: unknown[]) => unknown;
  const build = dataSource.createQueryBuilder.bind(dataSource) as (...args: unknown[]) => unknown;
  const current = (): QueryRunner | undefined => activeRouter(routers)?.runner();
  Object.assign(dataSource, {
    query: (sql: string, parameters?: unknown, runner?: QueryRunner) => query(sql, parameters, runner ?? current()),
    createQueryBuilder: (first?: unknown, alias?: string, runner?: QueryRunner) =>
      alias ? build(first, alias, runner ?? current()) : build(first ?? current()),
  });
}

/** Makes the plain data source follow the transactions of `router`, until the returned function is called. */
export function joinDataSource(dataSource: DataSource, router: Router): () => void {
  checkSeam('DataSource.manager', () => !Object.hasOwn(dataSource.manager, 'queryRunner'));
  shared('typeorm.plain-managers', routePlainManagers);
  const routers = joined.get(dataSource) ?? [];
  if (!joined.has(dataSource)) routeDataSource(dataSource, routers);
  joined.set(dataSource, routers);
  routers.push(router);
  return () => void (routers.includes(router) && routers.splice(routers.indexOf(router), 1));
}
