import type { Readable } from 'node:stream';
import type { DataSource, EntityManager, ReplicationMode } from 'typeorm';
import { textOf, ViewSender } from '../../../transactions/src/drivers/index.js';
import {
  type Engine,
  scanStatement,
  type Transaction,
  type TransactionContext,
} from '../../../transactions/src/extension.js';
import type { IsolationLevel } from '../../../transactions/src/index.js';
import type { Connection } from '../driver/database.js';
import { lendClient, queryOnSqlite, standInClient } from './clients.js';
import { endTransaction, refusal, startTransaction } from './manual-transactions.js';
import { type Route, type RoutingRunner, type RunnerState, sourceAt, STATE, type TypeOrmSource } from './route.js';
import { isObserved, rethrowUnwrapped, RunnerSender } from './runner-sender.js';
import { type Broadcaster, forwardingClass, quickClass } from './subscribers.js';

type Values = unknown[] | undefined;

interface StockRunner {
  broadcaster: Broadcaster;
  query(sql: string, values?: Values, structured?: boolean): Promise<unknown>;
  stream(sql: string): Promise<Readable>;
}

type StockClass = new (driver: DataSource['driver'], mode: ReplicationMode) => StockRunner;
type RoutingClass = new (state: RunnerState) => StockRunner;

const classes = new WeakMap<object, RoutingClass>();

// It is never sent. As it reads the clock, it cannot run ahead of the transaction.
const CONNECT = 'SELECT CURRENT_TIMESTAMP /* QueryRunner.connect() */';

/** The runner that the logger and subscribers see for a statement at `context`: one throughout a transaction. */
function runnerAt(context: TransactionContext, runner: RoutingRunner): RoutingRunner {
  const { route, source, transaction } = runner[STATE];
  const isCurrent =
    transaction === context.scope?.transaction &&
    (transaction !== undefined || (route === route.ambient && source === sourceAt(context)));
  return isCurrent ? runner : route.ambient.runner(context);
}

/** The state that has the `data` of `runner`, and the block of the running save if that has its own. */
function dataHolder(runner: RoutingRunner): [RunnerState, object | undefined] {
  const own = runner[STATE];
  const { view, ambient } = own.route;
  const { context } = view;
  const state = own.transaction || !context.scope ? own : ambient.runner(context)[STATE];
  let block = state.dataOfSaves && context.block;
  while (block && !state.dataOfSaves?.has(block)) block = block.caller.block;
  return [state, block];
}

/** Whether a statement belongs to a builder or a save, which the commit waits for already. */
function isPartOfCall({ block }: TransactionContext, { subscribers }: DataSource): boolean {
  // A subscriber may send a statement of its own, and not wait for it.
  return block !== undefined && block.isCall && !block.done && subscribers.length === 0;
}

/** A subclass keeps all that the database's runner can do, since everything ends in `query` or `stream`. */
function routingClass(source: TypeOrmSource): RoutingClass {
  const { dataSource, database } = source;
  const { dialect } = database;
  const sample = dataSource.driver.createQueryRunner('master');
  const Stock = sample.constructor as StockClass;
  const ForwardingBroadcaster = forwardingClass(sample.broadcaster);
  const QuickBroadcaster = quickClass(sample.broadcaster, dataSource);
  const clients = new WeakMap<Engine, Promise<object>>();

  function stockQuery(runner: RoutingRunner, sql: string, values: Values, structured?: boolean): Promise<unknown> {
    const state = runner[STATE];
    const { engine } = state.route.view;
    const { query } = Stock.prototype;
    if (dialect === 'sqlite')
      return queryOnSqlite(query, runner, new RunnerSender(engine, source), [sql, values, structured]);
    if (!clients.has(engine))
      clients.set(engine, Promise.resolve(standInClient(dialect, new RunnerSender(engine, source))));
    state.client = clients.get(engine);
    return query.call(runner, sql, values, structured);
  }

  function send(runner: RoutingRunner, sql: string, values: Values, structured?: boolean): Promise<unknown> {
    // A statement must not be announced ahead of the BEGIN that it causes.
    const opening = isObserved(dataSource) ? runner[STATE].route.view.engine.open(textOf(sql) ?? '') : undefined;
    const run = (): Promise<unknown> =>
      stockQuery(runner, sql, values, structured).catch((error: unknown) => rethrowUnwrapped(error, sql));
    return opening ? opening.then(run) : run();
  }

  return class RoutingQueryRunner extends Stock {
    readonly [STATE]: RunnerState;
    readonly manager: EntityManager;

    constructor(state: RunnerState) {
      super(dataSource.driver, 'master');
      const { route } = (this[STATE] = state);
      this.manager = route.manager;
      this.broadcaster = new (state.transaction ? QuickBroadcaster : ForwardingBroadcaster)(this);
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
      const { view } = this[STATE].route;
      const { engine, context } = view;
      if (context !== engine.context) return view.enter(() => this.query(sql, values, structured));
      const runner = runnerAt(context, this as unknown as RoutingRunner);
      // It was made for another tenant's data source.
      if (runner[STATE].source !== source) return runner.query(sql, values, structured as true);
      if (isPartOfCall(context, dataSource)) return send(runner, sql, values, structured);
      const call = (): Promise<unknown> => send(runner, sql, values, structured);
      if (scanStatement(textOf(sql) ?? '', dialect).effect !== 'read') return engine.underWay('a statement', call);
      return engine.afterCalls()?.then(call) ?? call();
    }

    override async stream(sql: string, values?: Values, onEnd?: () => void, onError?: () => void): Promise<Readable> {
      const { view } = this[STATE].route;
      const { stream } = database;
      if (!stream) return super.stream(sql);
      const runner = runnerAt(view.context, this as unknown as RoutingRunner);
      const earlier = view.afterCalls();
      if (earlier) await earlier;
      const rows = await view.stream(sql, (connection) => {
        dataSource.logger.logQuery(sql, values, runner);
        return stream(connection as Connection, sql, values);
      });
      if (onEnd) rows.on('end', onEnd);
      if (onError) rows.on('error', onError);
      return rows;
    }

    connect(): Promise<object> {
      const state = this[STATE];
      const { client } = state;
      state.client = undefined;
      if (client) return client;
      const { view } = state.route;
      if (view.context.scope?.hasEnded !== false) return Promise.reject(refusal('connect'));
      const sender = new ViewSender(view.pinned(), dialect);
      return view.execute(CONNECT, async (connection) =>
        lendClient(dialect, sender, (connection as Connection).client),
      );
    }

    startTransaction(isolation?: IsolationLevel): Promise<void> {
      return startTransaction(this[STATE].route, isolation);
    }

    commitTransaction(): Promise<void> {
      return endTransaction(this[STATE].route, 'commit');
    }

    rollbackTransaction(): Promise<void> {
      return endTransaction(this[STATE].route, 'rollback');
    }

    async release(): Promise<void> {}
  };
}

/** With `transaction`, the runner that stands for that transaction. */
export function createRoutingRunner(route: Route, source: TypeOrmSource, transaction?: Transaction): RoutingRunner {
  if (!classes.has(source)) classes.set(source, routingClass(source));
  const Runner = classes.get(source) as RoutingClass;
  return new Runner({ route, source, transaction, client: undefined, data: undefined }) as unknown as RoutingRunner;
}
