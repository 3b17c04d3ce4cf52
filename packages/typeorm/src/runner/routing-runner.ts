import type { Readable } from 'node:stream';
import type { DataSource, EntityManager, QueryRunner, ReplicationMode } from 'typeorm';
import type { Method } from '../../../common/src/index.js';
import { type Engine, scanStatement, type Transaction } from '../../../transactions/src/extension.js';
import type { IsolationLevel } from '../../../transactions/src/index.js';
import type { Connection } from '../driver/database.js';
import { lendClient } from './lent-client.js';
import { endSavepoint, holdClient, startSavepoint } from './manual-savepoints.js';
import {
  type Route,
  type RoutingRunner,
  type RunnerState,
  sourceAt,
  STATE,
  type TypeOrmSource,
  within,
} from './route.js';
import { runAhead, standInClient, textOf, unwrap } from './send.js';

type Broadcaster = QueryRunner['broadcaster'];
type Values = unknown[] | undefined;

interface StockRunner {
  broadcaster: Broadcaster;
  query(sql: string, values?: Values, structured?: boolean): Promise<unknown>;
  stream(sql: string): Promise<Readable>;
}

type StockClass = new (driver: DataSource['driver'], mode: ReplicationMode) => StockRunner;
type RoutingClass = new (state: RunnerState) => StockRunner;

const classes = new WeakMap<object, RoutingClass>();

/** The runner that the logger and subscribers see for a statement that is sent now: one throughout a transaction. */
function currentRunner(runner: RoutingRunner): RoutingRunner {
  const { route, source, transaction } = runner[STATE];
  const current = route.view.context.scope?.transaction;
  return route === route.ambient && transaction === current && source === sourceAt(route.view.context)
    ? runner
    : route.ambient.runner();
}

/** Calls subscribers where the runner's statements go, so that what they inject goes there too. */
function forwardingBroadcaster(runner: RoutingRunner, stock: Broadcaster): Broadcaster {
  return new Proxy(stock, {
    get(_, key) {
      if (typeof key !== 'string' || !key.startsWith('broadcast')) return Reflect.get(stock, key);
      return (...args: unknown[]) =>
        within(runner[STATE].route.view, () => {
          const current = currentRunner(runner);
          const broadcaster = current[STATE].transaction ? current.broadcaster : stock;
          return (Reflect.get(broadcaster, key) as Method).apply(broadcaster, args);
        });
    },
  });
}

/** The state that has the `data` of `runner`, and the block of the running save if that has its own. */
function dataHolder(runner: RoutingRunner): [RunnerState, object | undefined] {
  const own = runner[STATE];
  const { view, ambient } = own.route;
  const { context } = view;
  const state = own.transaction || !context.scope ? own : within(view, () => ambient.runner()[STATE]);
  let block = state.dataOfSaves && context.block;
  while (block && !state.dataOfSaves?.has(block)) block = block.caller.block;
  return [state, block];
}

/** Whether anyone could see that a statement is announced before the BEGIN that it causes. */
function isObserved({ subscribers, options }: DataSource): boolean {
  return subscribers.length > 0 || Boolean(options.logging || options.logger || options.maxQueryExecutionTime);
}

/** A subclass keeps all that the database's runner can do, since everything ends in `query` or `stream`. */
function routingClass(Stock: StockClass): RoutingClass {
  const clients = new WeakMap<Engine, object>();

  function stockQuery(runner: RoutingRunner, sql: string, values: Values, structured?: boolean): Promise<unknown> {
    const state = runner[STATE];
    const { engine } = state.route.view;
    const { dialect } = state.source.database;
    const { query } = Stock.prototype as StockRunner;
    if (dialect === 'sqlite') {
      const getStmt = { value: () => runAhead(engine, sql, values) };
      return query.call(Object.create(runner, { getStmt }), sql, values, structured);
    }
    if (!clients.has(engine)) clients.set(engine, standInClient(engine, dialect));
    state.client = clients.get(engine);
    return query.call(runner as StockRunner, sql, values, structured);
  }

  async function send(called: RoutingRunner, sql: string, values: Values, structured?: boolean): Promise<unknown> {
    const runner = currentRunner(called);
    const { route, source } = runner[STATE];
    const { engine } = route.view;
    const opening = isObserved(source.dataSource) ? engine.open(textOf(sql)) : undefined;
    if (opening) await opening;
    try {
      return await stockQuery(runner, sql, values, structured);
    } catch (error) {
      throw unwrap(error, sql);
    }
  }

  return class RoutingQueryRunner extends Stock {
    readonly [STATE]: RunnerState;
    readonly manager: EntityManager;

    constructor(state: RunnerState) {
      super(state.source.dataSource.driver, 'master');
      const { route } = (this[STATE] = state);
      this.manager = route.manager;
      if (!state.transaction)
        this.broadcaster = forwardingBroadcaster(this as unknown as RoutingRunner, this.broadcaster);
    }

    get isTransactionActive(): boolean {
      const { route, aftermath } = this[STATE];
      const { scope, block } = route.view.context;
      // This is how a subscriber tells the end of a transaction from that of a savepoint.
      return scope !== undefined && (scope.transaction !== aftermath || block !== undefined);
    }

    // TypeORM's constructor assigns this and the next two.
    set isTransactionActive(_: boolean) {}

    get transactionDepth(): number {
      return this.isTransactionActive ? 1 : 0;
    }

    set transactionDepth(_: number) {}

    get data(): object | undefined {
      const [state, save] = dataHolder(this as unknown as RoutingRunner);
      return save ? state.dataOfSaves?.get(save) : (state.data ??= {});
    }

    set data(data: object) {
      if (!this[STATE]) return;
      const [state, save] = dataHolder(this as unknown as RoutingRunner);
      if (save) state.dataOfSaves?.set(save, data);
      else state.data = data;
    }

    override query(sql: string, values?: Values, structured?: boolean): Promise<unknown> {
      const { route, source } = this[STATE];
      const { view } = route;
      const runner = this as unknown as RoutingRunner;
      const call = (): Promise<unknown> => send(runner, sql, values, structured);
      if (scanStatement(textOf(sql), source.database.dialect).effect === 'read') {
        return within(view, () => view.afterCalls()?.then(call) ?? call());
      }
      return within(view, () => view.underWay('a statement', call));
    }

    override async stream(sql: string, values?: Values, onEnd?: () => void, onError?: () => void): Promise<Readable> {
      const { route, source } = this[STATE];
      const { stream } = source.database;
      if (!stream) return super.stream(sql);
      const runner = within(route.view, () => currentRunner(this as unknown as RoutingRunner));
      const earlier = route.view.afterCalls();
      if (earlier) await earlier;
      const rows = await route.view.stream(sql, (connection) => {
        source.dataSource.logger.logQuery(sql, values, runner);
        return stream(connection as Connection, sql, values);
      });
      if (onEnd) rows.on('end', onEnd);
      if (onError) rows.on('error', onError);
      return rows;
    }

    connect(): Promise<object> {
      const state = this[STATE];
      const { client, route, source } = state;
      state.client = undefined;
      if (client) return Promise.resolve(client);
      const view = route.view.pinned();
      return holdClient(route).then((held) => lendClient(view, source.database, held));
    }

    startTransaction(isolation?: IsolationLevel): Promise<void> {
      return startSavepoint(this[STATE].route, isolation);
    }

    commitTransaction(): Promise<void> {
      return endSavepoint(this[STATE].route, true);
    }

    rollbackTransaction(): Promise<void> {
      return endSavepoint(this[STATE].route, false);
    }

    async release(): Promise<void> {}
  };
}

/** With `transaction`, the runner that stands for that transaction. */
export function createRoutingRunner(route: Route, source: TypeOrmSource, transaction?: Transaction): RoutingRunner {
  let Runner = classes.get(source);
  if (!Runner) {
    Runner = routingClass(source.dataSource.driver.createQueryRunner('master').constructor as StockClass);
    classes.set(source, Runner);
  }
  return new Runner({ route, source, transaction, client: undefined, data: undefined }) as unknown as RoutingRunner;
}
