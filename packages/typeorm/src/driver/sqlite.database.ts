import type { DataSource, QueryRunner } from 'typeorm';
import { Deadlines, Turns } from '../../../transactions/src/extension.js';
import { AcquireTimeoutError, type BeginOptions, type ErrorKind } from '../../../transactions/src/index.js';
import { checkSeam } from '../seams.js';
import { type Database, driverErrorOf, RunnerConnection } from './runner.connection.js';

interface Handle {
  readonly open: boolean;
  readonly inTransaction: boolean;
  exec(sql: string): unknown;
}

const SHARED_CONNECTION =
  'SQLite has one connection, and a transaction holds it. Inside a transaction use the transactional repositories, ' +
  'or set forRoot({ joinDataSource: true }).';

function handleOf(dataSource: DataSource): Handle {
  return Reflect.get(dataSource.driver, 'databaseConnection');
}

class SqliteConnection extends RunnerConnection {
  #readOnly = false;

  constructor(
    runner: QueryRunner,
    private readonly handle: Handle,
    private readonly turns: Turns,
  ) {
    super(runner);
  }

  override begin(options: BeginOptions): Promise<unknown> {
    this.#readOnly = options.readOnly;
    if (this.#readOnly) this.handle.exec('PRAGMA query_only = ON');
    return super.begin(options);
  }

  override async rollback(): Promise<void> {
    // Some errors end the transaction by themselves.
    if (this.handle.inTransaction) await super.rollback();
  }

  override release(discard: boolean): void {
    // The only connection cannot be thrown away, so it is cleaned once a statement already on its way has run.
    if (discard) setImmediate(() => this.#handBack());
    else this.#handBack();
  }

  #handBack(): void {
    try {
      if (this.handle.inTransaction) this.handle.exec('ROLLBACK');
      if (this.#readOnly && this.handle.open) this.handle.exec('PRAGMA query_only = OFF');
    } finally {
      this.turns.release();
    }
  }
}

/** TypeORM's own runner shares the connection, so it has to take turns too, or it would act in others' transactions. */
function takeTurns(dataSource: DataSource, turns: Turns, deadlines: Deadlines): void {
  const runner = dataSource.driver.createQueryRunner('master');
  const query = runner.query.bind(runner) as (...args: unknown[]) => Promise<unknown>;
  const late = (): Error => new AcquireTimeoutError('the SQLite connection', deadlines.limit, SHARED_CONNECTION);
  let turn: Promise<void> | undefined;
  let running = 0;

  async function queryInTurn(...args: unknown[]): Promise<unknown> {
    turn ??= turns.take(deadlines, late).catch((error: unknown) => {
      turn = undefined;
      throw error;
    });
    running++;
    try {
      await turn;
      return await query(...args);
    } finally {
      if (--running === 0 && turn && !handleOf(dataSource).inTransaction) {
        turn = undefined;
        turns.release();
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
  const turns = new Turns();
  takeTurns(dataSource, turns, new Deadlines(acquireTimeout));

  // A runner caches statements that were prepared on one handle.
  const runners = new WeakMap<Handle, QueryRunner>();
  function runnerFor(handle: Handle): QueryRunner {
    if (!runners.has(handle)) {
      const runner: QueryRunner = Reflect.construct(shared.constructor, [driver]);
      runners.set(handle, Object.assign(runner, { manager: dataSource.createEntityManager(runner) }));
    }
    return runners.get(handle) as QueryRunner;
  }

  return {
    dialect: 'sqlite',
    defaultIsolation: 'SERIALIZABLE',
    isolationLevels: ['READ UNCOMMITTED', 'SERIALIZABLE'],
    singleConnection: true,
    classify,
    async connect() {
      const handle = handleOf(dataSource);
      const runner = runnerFor(handle);
      await turns.takeEventually();
      return new SqliteConnection(runner, handle, turns);
    },
  };
}
