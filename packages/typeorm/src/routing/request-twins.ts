import { type EntityManager, QueryBuilder, Repository, type ObjectLiteral, TreeRepository } from 'typeorm';
import { FOR_REQUEST, type Method, type RequestFollower, shared } from '../../../common/src/index.js';
import { isRoutingRunner, STATE } from '../runner/route.js';

type AnyRepository = Repository<ObjectLiteral>;

/** A manager that differs from `manager` in `key`, and so has repositories of its own. */
export function copyOfManager(manager: EntityManager, key: symbol, value: unknown): EntityManager {
  const copy: EntityManager = Object.create(manager, { [key]: { value } });
  return Object.assign(copy, { repositories: new Map(), treeRepositories: [] });
}

/** A method of a subclass may use private fields, so it runs on the repository itself, in the request's context. */
function inRequest(method: Method, repository: AnyRepository, manager: EntityManager): Method {
  return new Proxy(method, {
    apply(_, __, args: unknown[]): unknown {
      const runner = manager.queryRunner;
      if (!isRoutingRunner(runner)) return method.apply(repository, args);
      const result = runner[STATE].route.view.enter(() => method.apply(repository, args));
      const isRouted = result instanceof QueryBuilder && isRoutingRunner(Reflect.get(result, 'queryRunner'));
      return isRouted ? result.setQueryRunner(runner) : result;
    },
  });
}

function twinOf(repository: AnyRepository, manager: EntityManager): AnyRepository {
  return new Proxy(repository, {
    get(_, key) {
      if (key === 'manager') return manager;
      if (key === 'metadata') return Reflect.get(repository, key, { manager, target: repository.target });
      const value: unknown = Reflect.get(repository, key);
      if (typeof value !== 'function' || key === 'target' || key === 'constructor') return value;
      const isStock = value === Reflect.get(TreeRepository.prototype, key);
      return isStock ? value : inRequest(value as Method, repository, manager);
    },
  });
}

function repositoryForRequest(this: AnyRepository, request: object): AnyRepository {
  const { manager, queryRunner } = this;
  const twin = queryRunner ? undefined : (manager as Partial<RequestFollower> | undefined)?.[FOR_REQUEST]?.(request);
  return twin === undefined || twin === manager ? this : twinOf(this, twin as EntityManager);
}

/** Has a repository that is injected into a request-scoped class stay with that request, if its manager can. */
export function followRequests(): void {
  shared('typeorm.repository-twins', () =>
    Object.defineProperty(Repository.prototype, FOR_REQUEST, { value: repositoryForRequest, configurable: true }),
  );
}
