import type { DataSource, QueryRunner } from 'typeorm';
import { type Method, shared } from '../../../common/src/index.js';
import { isRoutingRunner } from '../runner/route.js';

export type Wrapper = (runner: QueryRunner, proceed: () => Promise<unknown>, args: unknown[]) => Promise<unknown>;

/**
 * Wraps a method of TypeORM's own runners for the kind of database that `dataSource` has, once for each `purpose`. It
 * goes on the prototype, because providers may have made runners before this module exists.
 */
export function wrapRunners(dataSource: DataSource, purpose: string, method: string, wrapper: Wrapper): void {
  const wrapped = shared(`typeorm.runners:${purpose}:${method}`, () => new WeakSet<object>());
  const prototype: Record<string, Method> = Object.getPrototypeOf(dataSource.driver.createQueryRunner('master'));
  if (wrapped.has(prototype)) return;
  wrapped.add(prototype);
  const original = prototype[method];
  prototype[method] = function (this: QueryRunner, ...args: unknown[]): unknown {
    if (isRoutingRunner(this)) return original.apply(this, args);
    return wrapper(this, () => original.apply(this, args) as Promise<unknown>, args);
  };
}
