import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import type { ManualBlocks } from '../../../transactions/src/drivers/index.js';
import type { Engine, EngineView, TransactionContext, Transaction } from '../../../transactions/src/extension.js';
import type { Database } from '../driver/database.js';

/** The key of a routing runner's state. */
export const STATE: unique symbol = Symbol.for('nest-execution.typeorm.runner');

/** What the driver of a data source offers to its runners. */
export interface TypeOrmSource {
  readonly dataSource: DataSource;
  readonly database: Database;
}

/** Connects TypeORM's objects to one view of an engine. */
export interface Route {
  readonly view: EngineView<Engine>;
  /** The route of the same engine that follows the async context. */
  readonly ambient: Route;
  readonly isPinned: boolean;
  readonly manager: EntityManager;
  /** `context` is that of the view, for a caller that has it at hand. */
  runner(context?: TransactionContext): RoutingRunner;
  /** A route that stays with the block that the async context is in. */
  pinned(): Route;
}

/** A transaction that `startTransaction()` has begun in the scope `outer`. */
interface Started {
  readonly outer: TransactionContext['scope'];
  readonly inner: TransactionContext;
  readonly blocks: ManualBlocks;
}

export interface RunnerState {
  readonly route: Route;
  readonly source: TypeOrmSource;
  /** The transaction whose own runner this is. */
  readonly transaction: Transaction | undefined;
  /** The transaction in which subscribers hear of the end of that one. */
  aftermath?: Transaction;
  /** The COMMIT or ROLLBACK that the logger and subscribers have been told of. */
  announced?: { readonly sql: string; readonly at: number };
  data?: object;
  /** The `data` of the saves that have their own, by their blocks. */
  dataOfSaves?: WeakMap<object, object>;
  started?: Started[];
  /** What the next call of `connect()` gives, as that call is TypeORM's own. */
  client?: Promise<object>;
}

/** A runner with no connection of its own: each statement goes where its route says when it is sent. */
export interface RoutingRunner extends QueryRunner {
  readonly [STATE]: RunnerState;
}

export function isRoutingRunner(runner: object | undefined): runner is RoutingRunner {
  return runner !== undefined && runner !== null && STATE in runner;
}

/** The state of the runner of the transaction at `context`, if it has one yet. */
export function stateAt({ scope }: TransactionContext): RunnerState | undefined {
  return (scope?.transaction.attachment as RoutingRunner | undefined)?.[STATE];
}

/** The driver that statements at `context` go to, if that is TypeORM's. */
export function sourceAt({ engine, tenancy }: TransactionContext): TypeOrmSource | undefined {
  const driver = tenancy?.driver ?? engine.options.driver;
  return driver && 'database' in driver && 'dataSource' in driver ? (driver as unknown as TypeOrmSource) : undefined;
}
