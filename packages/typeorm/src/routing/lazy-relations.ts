import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import { type Method, shared } from '../../../common/src/index.js';
import { currentContexts, type Engine } from '../../../transactions/src/extension.js';
import { type Route, sourceAt, STATE } from '../runner/route.js';
import { checkMethods, dataSourceOf } from '../seams.js';
import { knownRoute } from './engines.js';

type Relation = EntityMetadata['relations'][number];

/** The route through which an entity that was made with `new` has been saved. */
const origins = shared('typeorm.lazy-origins', () => new WeakMap<object, Route>());

function loadsLazily(entity: unknown): entity is object {
  const prototype: unknown = typeof entity === 'object' && entity !== null && Object.getPrototypeOf(entity);
  return Boolean(prototype) && prototype !== Object.prototype;
}

export function rememberOrigin(route: Route, entities: unknown): void {
  for (const entity of Array.isArray(entities) ? entities : [entities]) {
    if (loadsLazily(entity)) origins.set(entity, route.isPinned ? route.ambient : route);
  }
}

/** The loader on a class belongs to whichever data source was initialized last, and that may be any tenant's. */
function currentRoute(loader: object, { entityMetadata }: Relation): Route | undefined {
  const contexts = currentContexts() ?? [];
  const context =
    contexts.find((candidate) => sourceAt(candidate)?.dataSource === dataSourceOf(loader)) ??
    contexts.find((other) => other.tenancy?.driver && sourceAt(other)?.dataSource.hasMetadata(entityMetadata.target));
  return context && knownRoute(context.engine as Engine);
}

function routeLoads(prototype: { load: Method }): true {
  const { load } = prototype;
  prototype.load = function (this: object, ...args: unknown[]): unknown {
    const [relation, entity, given, ...rest] = args as [Relation, object, QueryRunner | undefined];
    const isOfClass = !given && relation.isLazy && !Array.isArray(entity) && relation.propertyName in Object(entity);
    const route =
      isOfClass && !Object.hasOwn(entity, relation.propertyName)
        ? (origins.get(entity) ?? currentRoute(this, relation))
        : undefined;
    if (!route) return load.apply(this, args);
    const runner = route.runner();
    const { dataSource } = runner[STATE].source;
    const own = dataSource
      .getMetadata(relation.entityMetadata.target)
      .findRelationWithPropertyPath(relation.propertyPath);
    return load.call(dataSource.relationLoader, own, entity, runner, ...rest);
  };
  return true;
}

/** Has the lazy relations of entities that TypeORM did not make load in the current transaction, for the current tenant. */
export function followLazyRelations({ relationLoader }: DataSource): void {
  checkMethods('RelationLoader', relationLoader, ['load']);
  shared('typeorm.lazy-relations', () => routeLoads(Object.getPrototypeOf(relationLoader)));
}
