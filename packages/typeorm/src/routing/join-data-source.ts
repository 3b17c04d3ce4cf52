import { type DataSource, EntityManager, QueryBuilder, type QueryRunner, SelectQueryBuilder } from 'typeorm';
import { FOR_REQUEST, type Method, settleDecoration, shared } from '../../../common/src/index.js';
import { checkMethods, checkSeam, dataSourceOf } from '../seams.js';
import { copyOfManager, followRequests } from './request-twins.js';
import { routeManagers } from './route-manager.js';
import { isTransactionalManager, type Router } from './router.js';

interface Member {
  readonly router: Router;
  /** Whether `transaction()` begins a transaction of its engine where there is none, and every builder joins. */
  readonly begins: boolean;
}

const REQUEST = Symbol.for('nest-execution.typeorm.request');
const THROUGH_MANAGER: readonly unknown[] = ['transaction', 'getRepository', 'getTreeRepository', 'sql'];

/** For each joined data source, the engines that have joined it. */
const joined = shared('typeorm.joined', () => new WeakMap<object, Member[]>());

/** Outside a transaction the plain data source stays as it is, unless its statements would skip the tenant's set-up. */
function activeRouter(members: readonly Member[] | undefined, request?: object): Router | undefined {
  let found: Router | undefined;
  for (const { router } of members ?? []) {
    const own = request ? router.forRequest(request) : router;
    const { scope } = own.view.context;
    if (scope && !scope.hasEnded) return own;
    // Left to itself, a request's copy would fall back on the transaction of whoever calls it.
    if (scope || router.engine.hasSetUp || router.engine.context.scope) found ??= own;
  }
  return found;
}

function membersOf(manager: EntityManager): Member[] | undefined {
  if (isTransactionalManager(manager) || Object.hasOwn(manager, 'queryRunner')) return undefined;
  return joined.get(dataSourceOf(manager) as object);
}

function forStatement(manager: EntityManager): Router | undefined {
  return activeRouter(membersOf(manager), Reflect.get(manager, REQUEST));
}

/** Where only listed handlers get a transaction, all other code must stay exactly as it is. */
function takesTransactions({ begins, router }: Member): boolean {
  return begins && !router.engine.options.coversHandler;
}

function managerForRequest(this: EntityManager, request: object): EntityManager {
  return membersOf(this)?.length ? copyOfManager(this, REQUEST, request) : this;
}

/** The runner for a builder that runs now. One that was made outside a transaction has none of its own. */
export function runnerOfBuilder(builder: object): QueryRunner | undefined {
  const own: QueryRunner | undefined = Reflect.get(builder, 'queryRunner');
  return own ?? activeRouter(joined.get(dataSourceOf(builder) as object)?.filter(({ begins }) => begins))?.runner();
}

function routeBuilders(prototype: object): void {
  checkMethods(prototype.constructor.name, prototype, ['obtainQueryRunner']);
  const original: Method = Reflect.get(prototype, 'obtainQueryRunner');
  Object.assign(prototype, {
    obtainQueryRunner(this: object): unknown {
      return runnerOfBuilder(this) ?? original.call(this);
    },
  });
}

// On the prototype, because providers may have made managers of their own before this module exists.
function routePlainManagers(): true {
  routeManagers(EntityManager.prototype, EntityManager.prototype, {
    forStatement,
    forTransaction: (manager) => forStatement(manager) ?? membersOf(manager)?.findLast(takesTransactions)?.router,
  });
  Object.defineProperty(EntityManager.prototype, FOR_REQUEST, { value: managerForRequest, configurable: true });
  followRequests();
  for (const { prototype } of [QueryBuilder, SelectQueryBuilder]) routeBuilders(prototype);
  return true;
}

/** The two methods of a data source that do not go through its manager, with `current` as their runner. */
function routedMethods(dataSource: DataSource, current: () => QueryRunner | undefined): Record<string, unknown> {
  const query = dataSource.query.bind(dataSource) as Method;
  const build = dataSource.createQueryBuilder.bind(dataSource) as Method;
  return {
    query: (sql: string, parameters?: unknown, runner?: QueryRunner) => query(sql, parameters, runner ?? current()),
    createQueryBuilder: (first?: unknown, alias?: string, runner?: QueryRunner) =>
      alias ? build(first, alias, runner ?? current()) : build(first ?? current()),
  };
}

function dataSourceForRequest(dataSource: DataSource, request: object): DataSource {
  const manager = managerForRequest.call(dataSource.manager, request);
  if (manager === dataSource.manager) return dataSource;
  const createEntityManager = (runner?: QueryRunner): EntityManager =>
    managerForRequest.call(dataSource.createEntityManager(runner), request);
  const own: Record<string | symbol, unknown> = {
    manager,
    createEntityManager,
    ...routedMethods(dataSource, () => manager.queryRunner),
  };
  const twin = new Proxy(dataSource, {
    get(_, key) {
      if (Object.hasOwn(own, key)) return own[key];
      const value: unknown = Reflect.get(dataSource, key);
      const isBound = typeof value === 'function' && key !== 'constructor' && !THROUGH_MANAGER.includes(key);
      return isBound ? value.bind(dataSource) : value;
    },
  });
  return settleDecoration(dataSource, twin) as DataSource;
}

function routeDataSource(dataSource: DataSource, members: readonly Member[]): void {
  checkMethods('DataSource', dataSource, ['query', 'createQueryBuilder']);
  Object.assign(
    dataSource,
    routedMethods(dataSource, () => activeRouter(members)?.runner()),
  );
  const value = (request: object): DataSource => dataSourceForRequest(dataSource, request);
  Object.defineProperty(dataSource, FOR_REQUEST, { value });
}

/** Makes the plain data source follow the transactions of `router`, until the returned function is called. */
export function joinDataSource(dataSource: DataSource, router: Router, { begins = true } = {}): () => void {
  checkSeam('DataSource.manager', () => !Object.hasOwn(dataSource.manager, 'queryRunner'));
  shared('typeorm.plain-managers', routePlainManagers);
  const members = joined.get(dataSource) ?? [];
  if (!joined.has(dataSource)) routeDataSource(dataSource, members);
  joined.set(dataSource, members);
  const member = { router, begins };
  members.push(member);
  return () => void (members.includes(member) && members.splice(members.indexOf(member), 1));
}

/** Whether the plain data source follows any engine's transactions. */
export function isJoined(dataSource: object): boolean {
  return (joined.get(dataSource)?.length ?? 0) > 0;
}

/** How a call on the plain data source can become part of the transaction, by what is not set already. */
export function howToJoin(dataSource: object): string {
  return isJoined(dataSource)
    ? 'Make the call on a repository or manager that has no runner from createQueryRunner(), so that it joins.'
    : 'Use a transactional repository for it, or set forRoot({ joinDataSource: true }) and leave out createQueryRunner().';
}
