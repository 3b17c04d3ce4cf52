import type { DataSource } from 'typeorm';
import { Deadlines, Mutex } from '../../../transactions/src/extension.js';
import { AcquireTimeoutError, type ErrorKind } from '../../../transactions/src/index.js';
import { howToJoin } from '../routing/join-data-source.js';
import { checkMethods, checkSeam } from '../seams.js';
import { type Database, driverErrorOf } from './database.js';
import { type Handle, type Prepared, SqliteConnection } from './sqlite.connection.js';

type Prepare = (sql: string) => Promise<Prepared>;

const SHARED_CONNECTION = 'SQLite has one connection, and a transaction holds it.';

function handleOf(dataSource: DataSource): Handle {
  return Reflect.get(dataSource.driver, 'databaseConnection');
}

/** TypeORM's own runner shares the connection, so it has to take turns too, or it would act in others' transactions. */
function takeTurns(dataSource: DataSource, mutex: Mutex, deadlines: Deadlines): void {
  const runner = dataSource.driver.createQueryRunner('master');
  const late = (): Error =>
    new AcquireTimeoutError('the SQLite connection', deadlines.limit, `${SHARED_CONNECTION} ${howToJoin(dataSource)}`);
  let turn: Promise<void> | undefined;
  let running = 0;

  async function queryInTurn(...args: unknown[]): Promise<unknown> {
    turn ??= mutex.acquire(deadlines, late).catch((error: unknown) => {
      turn = undefined;
      throw error;
    });
    running++;
    try {
      await turn;
      return await Object.getPrototypeOf(runner).query.apply(runner, args);
    } finally {
      if (--running === 0 && turn && !handleOf(dataSource).inTransaction) {
        turn = undefined;
        mutex.release();
      }
    }
  }
  Object.assign(runner, { query: queryInTurn });
}

function classify(error: unknown): ErrorKind {
  const code = String(driverErrorOf(error).code);
  if (code.startsWith('SQLITE_BUSY')) return 'conflict';
  return code.startsWith('SQLITE_') && !code.startsWith('SQLITE_IOERR') ? 'rejected' : 'other';
}

export function sqliteDatabase(dataSource: DataSource, acquireTimeout = 10_000): Database {
  const { driver } = dataSource;
  const shared = driver.createQueryRunner('master');
  checkSeam('the one query runner of SQLite', () => shared === driver.createQueryRunner('master'));
  checkSeam('the connection of SQLite', () => !dataSource.isInitialized || 'inTransaction' in handleOf(dataSource));
  checkMethods('BetterSqlite3QueryRunner', shared, ['getStmt']);
  const mutex = new Mutex();
  takeTurns(dataSource, mutex, new Deadlines(acquireTimeout));

  // A runner caches statements that were prepared on one handle.
  const preparers = new WeakMap<Handle, Prepare>();
  function preparerFor(handle: Handle): Prepare {
    if (!preparers.has(handle)) {
      const runner: { getStmt: Prepare } = Reflect.construct(shared.constructor, [driver]);
      preparers.set(handle, (sql) => runner.getStmt(sql));
    }
    return preparers.get(handle) as Prepare;
  }

  return {
    dialect: 'sqlite',
    defaultIsolation: 'SERIALIZABLE',
    isolationLevels: ['READ UNCOMMITTED', 'SERIALIZABLE'],
    singleConnection: true,
    classify,
    async connect(_, hooks) {
      const handle = handleOf(dataSource);
      await mutex.acquireUnlimited();
      return new SqliteConnection(handle, preparerFor(handle), hooks, () => mutex.release());
    },
    borrow: (_, hooks) => new SqliteConnection(handleOf(dataSource), preparerFor(handleOf(dataSource)), hooks),
  };
}
