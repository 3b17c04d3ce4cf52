import type { Readable } from 'node:stream';
import type { DriverConnection, TransactionDriver, TransactionEngine } from '../driver.interface.js';
import type { DataSourceSettings, TransactionOptions } from '../options/transaction-options.interface.js';
import { ConnectionLostError, NoTenantError, UnsupportedOperationError } from '../transaction.errors.js';
import { AdoptedTransaction } from './adopted-transaction.js';
import { joinQuietly } from './block.js';
import { Deadlines } from './deadlines.js';
import type { SendFirst } from './first-statement.js';
import { currentFrame, type Frame, frameOf, type Tenancy } from './frame.js';
import type { Lease, Lender, Send } from './lease.js';
import { propagate } from './propagate.js';
import { runWithRetry } from './retry.js';
import { streamRows } from './row-stream.js';
import { refusalOutside, route } from './statements.js';
import { Transaction } from './transaction.js';

/** All that an engine is made from. */
export interface EngineOptions extends DataSourceSettings {
  /** Absent where each tenant has its own. */
  driver?: TransactionDriver;
  /** Whether nothing may run without the `Tenancy` of an execution. */
  needsTenancy?: boolean;
  onBegin?: (engine: Engine, tenant: unknown) => unknown;
}

type DriverWrapper = (driver: TransactionDriver) => TransactionDriver;

/** The transactions of one data source in one application. */
export class Engine implements TransactionEngine, Lender {
  readonly deadlines: Deadlines;
  readonly leases = new Set<Lease>();
  readonly maxHooks: number;
  readonly outside: NonNullable<DataSourceSettings['outside']>;
  readonly onBegin: EngineOptions['onBegin'];
  readonly #outermost: Frame = frameOf(this, undefined);
  #wrap: DriverWrapper | undefined;

  constructor(
    readonly dataSource: string,
    readonly options: EngineOptions,
  ) {
    this.deadlines = new Deadlines(options.acquireTimeout ?? 10_000);
    this.maxHooks = options.maxHooks ?? 1000;
    this.outside = options.outside ?? 'read';
    this.onBegin = options.onBegin;
    this.checkIsolation(options.driver, options);
  }

  /** The frame of the running code. */
  get frame(): Frame {
    return currentFrame(this) ?? this.#outermost;
  }

  /** `sendFirst`, which is not published, may take the place of `send` for the first statement of a transaction. */
  execute<T>(sql: string, send: Send<T>, sendFirst?: SendFirst<T>): Promise<T> {
    try {
      return route(this.frame, sql, send, sendFirst);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  stream(sql: string, open: (connection: DriverConnection) => Readable | Promise<Readable>): Promise<Readable> {
    return streamRows(sql, open, (send) => this.execute(sql, send));
  }

  wrapDriver(wrap: DriverWrapper): () => void {
    const previous = this.#wrap;
    const wrapped = new Map<TransactionDriver, TransactionDriver>();
    this.#wrap = (driver) => {
      if (!wrapped.has(driver)) wrapped.set(driver, wrap(previous?.(driver) ?? driver));
      return wrapped.get(driver) as TransactionDriver;
    };
    return () => void (this.#wrap = previous);
  }

  /** Runs a block under its propagation. */
  run<T>(options: TransactionOptions, name: string, work: () => T): Promise<Awaited<T>> {
    const { frame } = this;
    return propagate(frame.declaration ? { ...frame, declaration: undefined } : frame, options, name, work);
  }

  /** Runs several statements that stand or fall together, such as a save with cascades, wherever one would run. */
  atomic<T>(name: string, work: () => Promise<T>): Promise<T> {
    const { frame } = this;
    if (frame.scope) return joinQuietly(frame, frame.scope, name, work);
    if (!this.mayWrite(frame)) return Promise.reject(refusalOutside(frame, name));
    return this.begin(frame, { retry: { attempts: 1 } }, name, work);
  }

  /** Runs a block in a new transaction. */
  begin<T>(base: Frame, options: TransactionOptions, name: string, work: () => T): Promise<Awaited<T>> {
    const defaults = this.options;
    const { isolation = defaults.isolation, timeout = defaults.timeout, retry = defaults.retry } = options;
    const settings = { isolation, timeout, readOnly: options.readOnly ?? false };
    if (retry) return runWithRetry((attempt) => new Transaction(base, name, settings, attempt), work, retry);
    return new Transaction(base, name, settings).run(work, settings.readOnly);
  }

  /** Runs a block in the transaction behind `handle`, if that is one of this data source. */
  adopt<T>(handle: unknown, work: () => T): Promise<Awaited<T>> | undefined {
    const { frame } = this;
    const driver = frame.tenancy?.driver ?? this.options.driver;
    const foreign = driver?.adopt?.(handle);
    if (!driver || !foreign) return undefined;
    const current = frame.scope?.transaction;
    const adopted = current instanceof AdoptedTransaction ? current.foreign.identity : undefined;
    if (foreign === 'current' || foreign.identity === adopted) {
      return this.run({}, 'Transactions.adopt()', work);
    }
    return new AdoptedTransaction(frameOf(this, frame.tenancy), driver, foreign).run(work);
  }

  driverFor(tenancy: Tenancy | undefined): TransactionDriver {
    const driver = tenancy?.driver ?? this.options.driver;
    if (!driver || (!tenancy && this.options.needsTenancy)) throw new NoTenantError(this.dataSource);
    return this.#wrap ? this.#wrap(driver) : driver;
  }

  mayWrite({ scope, autocommit, readOnly }: Frame): boolean {
    if (readOnly !== undefined) return false;
    return scope ? !scope.transaction.options.readOnly : autocommit || this.outside === 'allow';
  }

  acquire(lease: Lease, { suspended }: Frame, replica: boolean): Promise<void> {
    const holder = suspended.find((transaction) => transaction.holdsConnection);
    if (holder && lease.driver.singleConnection) {
      throw new UnsupportedOperationError(
        `The data source "${this.dataSource}" has one connection, and the suspended transaction of ${holder.name} ` +
          'holds it.\nUse Propagation.NESTED or an onCommit hook in place of REQUIRES_NEW and NOT_SUPPORTED.',
      );
    }
    return lease.acquire(replica, holder !== undefined);
  }

  checkIsolation(driver: TransactionDriver | undefined, { isolation }: Pick<TransactionOptions, 'isolation'>): void {
    const levels = driver?.isolationLevels;
    if (!isolation || !levels || levels.includes(isolation)) return;
    throw new UnsupportedOperationError(
      `The data source "${this.dataSource}" has no isolation level ${isolation}.\nUse ${levels.join(' or ')}.`,
    );
  }

  /** Discards the connections that are still out, which rolls their transactions back and lets the pool close. */
  shutDown(): void {
    const cause = new Error('The application is shutting down.');
    for (const lease of this.leases) lease.abandon(new ConnectionLostError(this.dataSource, cause));
  }
}
