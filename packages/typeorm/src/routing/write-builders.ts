import {
  DeleteQueryBuilder,
  InsertQueryBuilder,
  type QueryBuilder,
  RelationQueryBuilder,
  UpdateQueryBuilder,
  type ObjectLiteral,
} from 'typeorm';
import { type Method, shared } from '../../../common/src/index.js';
import { afterStart } from '../runner/subscribers.js';
import { isRoutingRunner, STATE } from '../runner/route.js';
import { checkMethods } from '../seams.js';
import { runnerOfBuilder } from './join-data-source.js';

type Builder = QueryBuilder<ObjectLiteral>;

function announce(type: { readonly name: string; readonly prototype: object }, methods: readonly string[]): void {
  checkMethods(type.name, type.prototype, methods);
  for (const method of methods) {
    const original: Method = Reflect.get(type.prototype, method);
    const name = `${type.name}.${method}()`;
    const { [method]: value } = {
      [method](this: Builder, ...args: unknown[]): unknown {
        const runner = runnerOfBuilder(this);
        if (!isRoutingRunner(runner)) return original.apply(this, args);
        const run = (): Promise<unknown> => original.apply(this, args) as Promise<unknown>;
        const { view } = runner[STATE].route;
        return view.enter(() => view.underWay(name, () => afterStart(runner, name, run)));
      },
    };
    Object.defineProperty(type.prototype, method, { value, writable: true, configurable: true });
  }
}

/** Makes a write count as under way from the call of its builder, which sends it only after subscribers have run. */
export function announceWrites(builder: () => Builder): void {
  shared('typeorm.write-builders', () => {
    // TypeORM does not export the last.
    for (const type of [
      InsertQueryBuilder,
      UpdateQueryBuilder,
      DeleteQueryBuilder,
      builder().softDelete().constructor,
    ]) {
      announce(type, ['execute']);
    }
    announce(RelationQueryBuilder, ['set', 'add', 'remove', 'addAndRemove']);
    return true;
  });
}
