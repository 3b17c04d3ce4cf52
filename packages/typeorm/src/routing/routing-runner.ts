import type { Readable } from 'node:stream';
import type { DataSource, EntityManager, QueryRunner, ReplicationMode } from 'typeorm';
import { type Engine, mayWrite } from '../../../transactions/src/extension.js';
import { UnsupportedOperationError } from '../../../transactions/src/index.js';
import type { RunnerConnection } from '../driver/runner.connection.js';

const ENGINE = Symbol.for('nest-execution.typeorm.engine');

type RunnerClass = new (driver: DataSource['driver'], mode: ReplicationMode) => object;
type RoutingClass = new (dataSource: DataSource, engine: Engine, manager: EntityManager) => object;

const classes = new WeakMap<DataSource, RoutingClass>();

function refuse(method: string): Promise<never> {
  return Promise.reject(
    new UnsupportedOperationError(
      `Cannot call ${method}() on the runner of a transactional manager: its connection and transaction are managed ` +
        'for you.\nUse @Transactional() or Transactions.run(), or take a runner from dataSource.createQueryRunner().',
    ),
  );
}

/** A subclass keeps all that the database's runner can do, since everything ends in `query` or `stream`. */
function routingClass(Base: RunnerClass): RoutingClass {
  class RoutingQueryRunner extends Base {
    readonly [ENGINE]: Engine;

    constructor(
      dataSource: DataSource,
      engine: Engine,
      readonly manager: EntityManager,
    ) {
      super(dataSource.driver, 'master');
      this[ENGINE] = engine;
    }

    get isTransactionActive(): boolean {
      return this[ENGINE].place.scope !== undefined;
    }

    // TypeORM's constructor assigns it.
    set isTransactionActive(_: boolean) {}

    query(sql: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
      return this[ENGINE].execute(sql, (connection) =>
        (connection as RunnerConnection).query(sql, parameters, structured),
      );
    }

    async stream(sql: string, parameters?: unknown[], onEnd?: () => void, onError?: () => void): Promise<Readable> {
      const rows = await this[ENGINE].stream(sql, (connection) =>
        (connection as RunnerConnection).runner.stream(sql, parameters),
      );
      if (onEnd) rows.on('end', onEnd);
      if (onError) rows.on('error', onError);
      return rows;
    }

    // This makes TypeORM's query cache store its entries through a runner of its own where we could not write them.
    getReplicationMode(): ReplicationMode {
      return mayWrite(this[ENGINE].place) ? 'master' : 'slave';
    }

    async release(): Promise<void> {}
  }
  for (const method of ['connect', 'startTransaction', 'commitTransaction', 'rollbackTransaction']) {
    Object.defineProperty(RoutingQueryRunner.prototype, method, { value: () => refuse(method), writable: true });
  }
  return RoutingQueryRunner;
}

/** A runner with no connection of its own: each statement goes to the transaction that is current when it is sent. */
export function createRoutingRunner(dataSource: DataSource, engine: Engine, manager: EntityManager): QueryRunner {
  let Runner = classes.get(dataSource);
  if (!Runner) {
    Runner = routingClass(dataSource.driver.createQueryRunner('master').constructor as RunnerClass);
    classes.set(dataSource, Runner);
  }
  return new Runner(dataSource, engine, manager) as QueryRunner;
}

export function isRoutingRunner(runner: QueryRunner | undefined): boolean {
  return runner !== undefined && ENGINE in runner;
}
