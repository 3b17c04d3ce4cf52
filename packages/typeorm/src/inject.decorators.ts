import { Inject } from '@nestjs/common';
import { getRepositoryToken } from '@nestjs/typeorm';
import { markTransactional } from './plain/plain-repository.check.js';
import type { Entity } from './repository.providers.js';
import { getTransactionalEntityManagerToken } from './tokens.js';

/** Injects `getRepositoryToken(entity)`, and stops start-up if that is TypeORM's plain repository. */
export function InjectTransactionalRepository(
  entity: Entity,
  dataSource?: string,
): PropertyDecorator & ParameterDecorator {
  const inject = Inject(getRepositoryToken(entity, dataSource));
  return (target: object, key: string | symbol | undefined, index?: number): void => {
    inject(target, key, index as number);
    markTransactional(typeof target === 'function' ? target : target.constructor, index ?? (key as string | symbol));
  };
}

/** Injects an `EntityManager` that follows the current transaction. A handler that reaches it gets one. */
export function InjectTransactionalEntityManager(dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getTransactionalEntityManagerToken(dataSource));
}
