import type { FactoryProvider } from '@nestjs/common';
import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { type EntityManager, EntitySchema, getMetadataArgsStorage, Repository, TreeRepository } from 'typeorm';
import { InvalidUsageError } from '../../common/src/index.js';
import { getTransactionalEntityManagerToken } from './tokens.js';

/** An entity class or an `EntitySchema`. */
export type Entity = Parameters<typeof getRepositoryToken>[0];

// Read from the declaration, since a tenant's data source does not exist at start-up.
function isTree(entity: Entity): boolean {
  if (entity instanceof EntitySchema) return (entity.options.trees?.length ?? 0) > 0;
  return getMetadataArgsStorage().trees.some(({ target }) => target === entity);
}

function checkEntities(entities: readonly Entity[]): void {
  const refuse = (problem: string): never => {
    throw new InvalidUsageError(`TransactionalModule.forFeature() ${problem}`);
  };
  if (!Array.isArray(entities)) refuse('takes an array of entities, as in forFeature([User]).');
  entities.forEach((entity, index) => {
    if (!entity) refuse(`got ${entity} at index ${index}. That usually comes from a circular import.`);
    if (typeof entity === 'function' && entity.prototype instanceof Repository) {
      refuse(`takes entities, and ${entity.name} is a repository. List it under providers, and its entity here.`);
    }
  });
}

/** Singleton repositories that follow the current transaction, under the tokens that `TypeOrmModule` would use. */
export function repositoryProviders(entities: readonly Entity[], dataSource: string): FactoryProvider[] {
  checkEntities(entities);
  // This is also what registers the entities for autoLoadEntities.
  const stock = TypeOrmModule.forFeature([...entities], dataSource).providers as FactoryProvider[];
  return entities.map((entity, index) => ({
    ...stock[index],
    provide: getRepositoryToken(entity, dataSource),
    inject: [getTransactionalEntityManagerToken(dataSource)],
    useFactory: (manager: EntityManager) => new (isTree(entity) ? TreeRepository : Repository)(entity, manager),
  }));
}
