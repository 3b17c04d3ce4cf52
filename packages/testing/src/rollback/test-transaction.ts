import { setImmediate as tick, setTimeout as sleep } from 'node:timers/promises';
import type { INestApplicationContext } from '@nestjs/common';
import { InvalidUsageError, shared } from '../../../common/src/index.js';
import { type Engine, EngineRegistry } from '../../../transactions/src/extension.js';
import {
  type ConnectOptions,
  type TransactionDriver,
  TransactionsUnavailableError,
} from '../../../transactions/src/index.js';
import { allowingFixtures } from './fixtures.js';
import { overlay, replaceMethod } from './overlay.js';
import { guardPlainPools } from './plain-pool.js';
import { RunningTransactions } from './running-transactions.js';
import { SharedConnection } from './shared-connection.js';
import { TestTransactionError } from './test-transaction.error.js';
import { dataSourcesOf } from './typeorm/find-data-sources.js';
import type { PlainSources } from './typeorm/plain-sources.js';

/** A transaction around one test. */
export interface TestTransaction {
  /** Waits for running transactions, and undoes all that was written. It rejects if anything had to be refused. */
  rollback(): Promise<void>;
}

type Application = Pick<INestApplicationContext, 'get'>;

const covered = shared('testing.covered', () => new WeakSet<Engine>());

class OpenTestTransaction implements TestTransaction {
  readonly #byDriver = new Map<TransactionDriver, SharedConnection>();
  readonly #plain: PlainSources | undefined;
  readonly #undo: (() => void)[] = [];
  readonly #running: RunningTransactions;
  #refusal: Error | undefined;
  #ending: Promise<void> | undefined;
  #hasClosed = false;

  constructor(
    app: Application,
    private readonly engines: readonly Engine[],
    Plain: typeof PlainSources | undefined,
  ) {
    this.#running = new RunningTransactions(engines);
    const plain = (this.#plain =
      Plain &&
      new Plain({
        hasTenants: engines.some(({ options }) => !options.driver),
        dataSources: () => dataSourcesOf(app),
        connectionTo: (driver, name) => this.#byDriver.get(driver) ?? this.#shareUnknown(name, driver),
      }));
    this.#undo.push(this.#running.stop, () => plain?.uncover());
    for (const engine of engines) this.#cover(engine);
    plain?.coverKnown();
  }

  get #connections(): SharedConnection[] {
    return [...this.#byDriver.values()];
  }

  rollback(): Promise<void> {
    return (this.#ending ??= this.#end());
  }

  #cover(engine: Engine): void {
    covered.add(engine);
    const unwrap = engine.wrapDriver((driver) => {
      const real = engine.options.driver ?? driver;
      const connection = this.#byDriver.get(real) ?? this.#share(engine.dataSource, engine, driver, real);
      const mapError = this.#plain?.coverDriver(real)?.mapError;
      return overlay(driver, { connect: (options: ConnectOptions) => connection.borrow({ ...options, mapError }) });
    });
    this.#undo.push(unwrap, () => covered.delete(engine));
    // The plain side of a data source may be used first.
    if (engine.options.driver) engine.driverFor({});
  }

  /** `driver` is `real` inside whatever else wraps it. */
  #share(name: string, engine: Engine, driver: TransactionDriver, real: TransactionDriver): SharedConnection {
    const connection = new SharedConnection(name, engine, driver, (error) => (this.#refusal ??= error));
    this.#byDriver.set(real, connection);
    this.#undo.push(...guardPlainPools(real, connection));
    if (this.#hasClosed) void connection.close();
    return connection;
  }

  /** For a data source that the application's engines have not used. An engine of typeorm-transactional may. */
  #shareUnknown(name: string, driver: TransactionDriver): SharedConnection {
    const direct = overlay(driver, { connect: driver.connect.bind(driver) });
    const connection = this.#share(name, this.engines[0], direct, driver);
    this.#undo.push(replaceMethod(driver, 'connect', (options: ConnectOptions) => connection.borrow(options)));
    return connection;
  }

  async #end(): Promise<void> {
    const limit = Math.max(...this.engines.map(({ deadlines }) => deadlines.limit));
    // Work that is still running would store its next statement, so the real drivers come back only after it.
    const restored = this.#restoreOnceQuiet();
    if (!(await resolvesWithin(limit, restored))) this.#refusal ??= this.#unfinished(limit);
    this.#hasClosed = true;
    await Promise.all(this.#connections.map((connection) => connection.close()));
    if (!this.#running.first) await resolvesWithin(limit, restored);
    if (this.#refusal) throw this.#refusal;
  }

  async #restoreOnceQuiet(): Promise<void> {
    do {
      await this.#running.ended();
      await Promise.all(this.#connections.map((connection) => connection.idle()));
      // Hooks, and the next step of a chain of statements, start just after what came before them has ended.
      await tick();
    } while (this.#running.first || this.#connections.some(({ isIdle }) => !isIdle));
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }

  #unfinished(limit: number): Error {
    const running = this.#running.first;
    const { dataSource } = running?.engine ?? this.#connections.find(({ isIdle }) => !isIdle) ?? this.engines[0];
    return new TestTransactionError(
      dataSource,
      `was rolled back while ${running?.name ?? 'a query runner or a stream'} was still running, after a wait of ${limit} ms`,
      'Await that work before the test ends. Until it has ended, every statement is refused.',
    );
  }
}

function resolvesWithin(limit: number, promise: Promise<void>): Promise<boolean> {
  const timer = new AbortController();
  return Promise.race([promise.then(() => true), sleep(limit, false, { signal: timer.signal })]).finally(() =>
    timer.abort(),
  );
}

function enginesOf(app: Application): Engine[] {
  if (typeof app?.get !== 'function') {
    throw new InvalidUsageError(
      'A test transaction needs the application or the testing module.\nPass it once compile() has resolved.',
    );
  }
  try {
    return [...app.get(EngineRegistry, { strict: false }).engines.values()];
  } catch (cause) {
    throw new TransactionsUnavailableError(
      'A test transaction needs an application with transactions, and this one has none.\nImport TransactionalModule.',
      { cause },
    );
  }
}

/** TypeORM is optional, so it is loaded only for an application that may use it. */
async function plainSourcesFor(app: Application, engines: readonly Engine[]): Promise<typeof PlainSources | undefined> {
  const hasTypeOrm = engines.some(({ options: { driver } }) => !driver || 'dataSource' in driver);
  if (!hasTypeOrm && dataSourcesOf(app).size === 0) return undefined;
  return (await import('./typeorm/plain-sources.js')).PlainSources;
}

/** Puts all that `app` sends to its data sources, from any caller, into transactions that end with `rollback()`. */
export async function beginTestTransaction(app: Application): Promise<TestTransaction> {
  const engines = enginesOf(app);
  const Plain = await plainSourcesFor(app, engines);
  if (engines.some((engine) => covered.has(engine))) {
    throw new InvalidUsageError(
      'This application is still in the test transaction of another test.\nAwait its rollback and all work that it ' +
        'started, and give tests that run at the same time an application each.',
    );
  }
  if (engines.some(({ context }) => context.scope?.hasEnded === false)) {
    throw new InvalidUsageError(
      'A test transaction cannot begin inside a transaction, whose writes would be stored.\nBegin it first.',
    );
  }
  return new OpenTestTransaction(app, engines, Plain);
}

/** Runs `test` in a test transaction, and rolls that back however `test` ends. It may write fixtures directly. */
export async function withRollback<T>(app: Application, test: () => T): Promise<Awaited<T>> {
  if (typeof test !== 'function') {
    throw new InvalidUsageError('withRollback() needs the test as a function: withRollback(app, async () => { ... }).');
  }
  const transaction = await beginTestTransaction(app);
  try {
    return await allowingFixtures(enginesOf(app), test);
  } finally {
    // A refusal takes the place of the test's own error, which is as a rule its consequence.
    await transaction.rollback();
  }
}
