import type { QueryRunner } from 'typeorm';
import type { ForeignTransaction, TransactionOutcome, TransactionWatcher } from '../../../transactions/src/index.js';
import type { Connection, ControlHooks, Database } from './database.js';

interface Watch {
  readonly watcher: TransactionWatcher;
  /** The level of TypeORM's nested transactions that the work now belongs to. */
  depth: number;
  outcome?: TransactionOutcome;
}

const watchesByRunner = new WeakMap<QueryRunner, Watch[]>();

export function depthOf(runner: QueryRunner): number {
  return Reflect.get(runner, 'transactionDepth');
}

/** The open transaction of a runner that someone else owns. */
export function foreignTransaction(
  runner: QueryRunner,
  database: Database,
  hooks: ControlHooks,
): ForeignTransaction<Connection> {
  return {
    identity: runner,
    connection: database.borrow(runner, hooks),
    watch(watcher) {
      if (!watchesByRunner.has(runner)) watchesByRunner.set(runner, observe(runner, database));
      watchesByRunner.get(runner)?.push({ watcher, depth: depthOf(runner) });
    },
  };
}

function observe(runner: QueryRunner, database: Database): Watch[] {
  const watches: Watch[] = [];
  const { commitTransaction, rollbackTransaction, release } = runner;
  const ending = (): Watch[] => watches.filter(({ depth, outcome }) => !outcome && depth >= depthOf(runner));

  runner.commitTransaction = async () => {
    const affected = ending();
    const isOutermost = depthOf(runner) === 1;
    for (const { watcher } of affected) watcher.confirm();
    // The runner would report success for a transaction that its owner's own failed statement has aborted.
    if (isOutermost && affected.length > 0) await runner.query('SELECT 1');
    try {
      await commitTransaction.call(runner);
    } catch (error) {
      const isAnswered = ['conflict', 'rejected'].includes(database.classify(error));
      if (isOutermost && !isAnswered) for (const watch of affected) watch.outcome = 'unknown';
      throw error;
    }
    for (const watch of affected)
      Object.assign(watch, isOutermost ? { outcome: 'committed' } : { depth: depthOf(runner) });
  };

  runner.rollbackTransaction = () => {
    for (const watch of ending()) {
      watch.outcome = 'rolled-back';
      watch.watcher.rollingBack();
    }
    return rollbackTransaction.call(runner);
  };

  runner.release = async () => {
    // SQLite's one runner is released after every statement that anyone sends.
    if (database.singleConnection && runner.isTransactionActive) return release.call(runner);
    const ended = watches.splice(0);
    for (const { watcher, outcome } of ended) if (!outcome) watcher.rollingBack();
    await release.call(runner);
    for (const { watcher, outcome } of ended) await watcher.ended(outcome ?? 'rolled-back');
  };

  return watches;
}
