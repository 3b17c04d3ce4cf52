import { type DataSource, QueryFailedError, type QueryRunner } from 'typeorm';
import type { Engine } from '../../../transactions/src/extension.js';
import type { ConnectOptions, TransactionEvent, TransactionListener } from '../../../transactions/src/index.js';
import { routerOf } from '../routing/router.js';
import { hears, START_EVENTS } from '../runner/subscribers.js';
import { type RoutingRunner, STATE, type TypeOrmSource } from '../runner/route.js';
import type { ControlHooks } from './database.js';

const EVENTS = [
  ...START_EVENTS,
  ...['Query', 'TransactionCommit', 'TransactionRollback'].flatMap((name) => [`before${name}`, `after${name}`]),
];

// These are answered together with the statement that follows them, so their time is not their own.
const UNTIMED = /^(?:BEGIN|SAVEPOINT)/;

function mapError(error: unknown, sql: string): unknown {
  return new QueryFailedError(sql, undefined, error as Error);
}

/** Shows the statements that control a transaction to the logger, as TypeORM's own runner does. */
export function controlHooks(dataSource: DataSource, transaction: ConnectOptions['transaction']): ControlHooks {
  function onControl(sql: string): (error?: unknown) => void {
    const { logger, options } = dataSource;
    const runner = transaction?.attachment as (QueryRunner & Partial<RoutingRunner>) | undefined;
    if (runner?.[STATE]?.announced?.sql !== sql) logger.logQuery(sql, undefined, runner);
    const limit = UNTIMED.test(sql) ? undefined : options.maxQueryExecutionTime;
    const started = limit ? Date.now() : 0;
    return (error) => {
      if (error) logger.logQueryError(error as Error, sql, undefined, runner);
      else if (limit && Date.now() - started > limit) logger.logQuerySlow(Date.now() - started, sql, undefined, runner);
    };
  }
  return { onControl, mapError };
}

/** Tells subscribers of a transaction. Nothing may run ahead of BEGIN and `onBegin`, so they hear of the start after it. */
export function listenerFor({ dataSource, database }: TypeOrmSource, engine: Engine): TransactionListener | undefined {
  if (!hears(dataSource, EVENTS)) return undefined;
  const passive = !hears(dataSource, START_EVENTS);
  let runner: RoutingRunner;

  const before = (sql: string): Promise<void> => runner.broadcaster.broadcast('BeforeQuery', sql, undefined);
  const after = (sql: string, time: number): Promise<void> =>
    runner.broadcaster.broadcast('AfterQuery', sql, undefined, true, time, undefined, undefined);

  async function begun(): Promise<void> {
    const sql = database.dialect === 'mysql' ? 'START TRANSACTION' : 'BEGIN';
    runner = routerOf(engine).runner();
    await runner.broadcaster.broadcast('BeforeTransactionStart');
    await before(sql);
    await after(sql, 0);
    await runner.broadcaster.broadcast('AfterTransactionStart');
  }

  async function ending(step: 'Commit' | 'Rollback'): Promise<void> {
    const sql = step.toUpperCase();
    await runner.broadcaster.broadcast(`BeforeTransaction${step}`);
    dataSource.logger.logQuery(sql, undefined, runner);
    await before(sql);
    runner[STATE].announced = { sql, at: Date.now() };
  }

  async function ended(step: 'Commit' | 'Rollback'): Promise<void> {
    const state = runner[STATE];
    const { announced } = state;
    state.announced = undefined;
    // Subscribers keep their state on the runner, so it also serves the transaction in which they now run.
    state.aftermath = engine.context.scope?.transaction;
    if (state.aftermath) state.aftermath.attachment = runner;
    if (announced?.sql === step.toUpperCase()) await after(announced.sql, Date.now() - announced.at);
    await runner.broadcaster.broadcast(`AfterTransaction${step}`);
  }

  function listener(event: TransactionEvent): Promise<void> {
    if (event === 'begun') return begun();
    const step = event.startsWith('commit') ? 'Commit' : 'Rollback';
    return event === 'committing' || event === 'rolling-back' ? ending(step) : ended(step);
  }
  return Object.assign(listener, { passive });
}
