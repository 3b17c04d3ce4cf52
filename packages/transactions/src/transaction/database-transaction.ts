import { Catalog } from '../connection/catalog.js';
import type { Deadline, Deadlines } from '../connection/deadlines.js';
import { Lease, type Send } from '../connection/lease.js';
import type { BeginOptions } from '../driver.interface.js';
import type { IsolationLevel } from '../options/transaction-options.interface.js';
import type { Statement } from '../sql/statement.js';
import { quote, UnsupportedOperationError } from '../transaction.errors.js';
import type { Call } from './call.js';
import { checkIsolation, defaultIsolationOf, isStricter, unnamedIsolationOf } from './isolation.js';
import { DEFAULT_POLICY } from './policy.js';
import type { Owner } from './scope.js';
import type { Surroundings } from './source.js';

const NO_RELATIONS: readonly string[] = [];

/** The database's side of a transaction: its connection, its level and what is sent in it. */
export class DatabaseTransaction implements Owner {
  /** Whether the database has reported a deadlock or a serialization failure in it. */
  conflicted = false;
  /** How many of its statements may have changed something. */
  writes = 0;
  /** For a driver's own use. */
  attachment: unknown;
  /** Whether the policy chooses its level. Code that asks for a transaction itself gets the server's. */
  usesHandlerIsolation = false;
  protected leased: Lease | undefined;
  protected hasBegun = false;
  #isRolledBack = false;
  #movedAt = 0;
  #savepoints = 0;
  #sessionLocks = 0;
  /** The strictest level that a block asked for before it began. */
  #floor: IsolationLevel | undefined;
  #level: IsolationLevel | undefined;
  #idleness: Deadline | undefined;

  constructor(
    protected readonly surroundings: Surroundings,
    readonly name: string,
    readonly options: BeginOptions,
    private readonly prefersReplica: boolean,
  ) {}

  get deadlines(): Deadlines {
    return this.surroundings.engine.deadlines;
  }

  get lease(): Lease {
    return (this.leased ??= this.newLease());
  }

  get holdsConnection(): boolean {
    return this.leased?.isHeld ?? false;
  }

  get movedAt(): number {
    return Math.max(this.#movedAt, this.leased?.stream?.movedAt ?? 0);
  }

  get isolation(): IsolationLevel {
    if (this.#level) return this.#level;
    const own =
      this.options.isolation ??
      unnamedIsolationOf(
        this.lease.driver,
        this.usesHandlerIsolation ? this.surroundings.engine.policy : DEFAULT_POLICY,
      );
    return this.#floor && isStricter(this.#floor, own) ? this.#floor : own;
  }

  /** Has it begin at `level` or a stricter one. */
  raise(level: IsolationLevel): void {
    if (!this.#floor || isStricter(level, this.#floor)) this.#floor = level;
  }

  newLease(): Lease {
    const { engine, tenancy } = this.surroundings;
    return new Lease(engine, engine.driverFor(tenancy));
  }

  nextSavepoint(): string {
    return `nest_execution_${++this.#savepoints}`;
  }

  notice(error: unknown): void {
    this.conflicted ||= this.leased?.driver.classify(error) === 'conflict';
  }

  survives(error: unknown): boolean {
    const { lease } = this;
    if (lease.broken || !this.#isOpen()) return false;
    const kind = lease.driver.classify(error);
    return kind === 'rejected' || (kind === 'other' && (!this.hasBegun || lease.connection?.isUndone === true));
  }

  async send<T>(send: Send<T>, call?: Call<T>): Promise<T> {
    const { lease } = this;
    this.refuseIfNotOpen(call?.statement);
    if (call && call.statement.effect !== 'read') this.writes++;
    if (call?.statement.sessionLock) this.#sessionLocks += call.statement.sessionLock === 'takes' ? 1 : -1;
    try {
      const result = await lease.run(call?.failsAlone ? this.#shielded(send) : send);
      // A rollback that waited for this answer may have heard it first.
      if (!this.#isRolledBack) this.refuseIfNotOpen(call?.statement);
      return result;
    } finally {
      this.#movedAt = performance.now();
    }
  }

  /** Whether each statement has its own snapshot anyway and this one runs nothing but itself, where that is known. */
  protected isUnobservable({ relations }: Statement): boolean | undefined {
    const catalog = Catalog.of(this.lease.driver);
    const { isolation } = catalog;
    // Run by itself, it has the server's level, which must neither read dirty rows nor fail for the sake of others.
    const isSafe =
      isolation === undefined ? undefined : isolation === 'READ COMMITTED' || isolation === 'REPEATABLE READ';
    if (isSafe === false || (isSafe && this.isolation !== 'READ COMMITTED')) return false;
    const arePlain = catalog.arePlain(relations);
    return arePlain && isSafe === true;
  }

  /** Asks the server whether `statement` is unobservable. If it is not, the connection is kept for the transaction. */
  protected async askAbout(statement: Statement): Promise<boolean> {
    const { lease } = this;
    await this.#acquire();
    const isEarly =
      (await Catalog.of(lease.driver).ask(lease, statement.relations)) && this.isUnobservable(statement) !== false;
    if (isEarly) lease.release(false);
    return isEarly;
  }

  async readEarly<T>(lease: Lease, { send, early }: Call<T>): Promise<T> {
    const replica = this.prefersReplica || early === 'replica';
    await lease.acquire({ suspended: this.surroundings.suspended, replica, progress: this });
    try {
      return await lease.run(
        (connection) =>
          connection.readAlone?.(() => send(connection, lease), {
            refuseWrites: true,
            timeout: this.options.timeout,
          }) ?? send(connection, lease),
      );
    } finally {
      this.#movedAt = performance.now();
    }
  }

  protected async connect(): Promise<void> {
    const { lease, surroundings, options } = this;
    checkIsolation(surroundings.engine.dataSource, lease.driver, options.isolation);
    if (!lease.isHeld) await this.#acquire();
    const catalog = Catalog.of(lease.driver);
    if (catalog.canAsk === undefined || (catalog.canAsk && !catalog.isolation)) await catalog.ask(lease, NO_RELATIONS);
  }

  /** Begins it for the statement `sql`. */
  protected async begin(sql: string): Promise<void> {
    const { lease, options, isolation } = this;
    const isChosen = isolation === this.#floor || isolation !== defaultIsolationOf(lease.driver);
    const named = isChosen ? isolation : (options.isolation ?? lease.driver.isolation);
    checkIsolation(this.surroundings.engine.dataSource, lease.driver, named);
    this.#level = isolation;
    this.hasBegun = true;
    try {
      await lease.run((connection) =>
        connection.begin(named === options.isolation ? options : { ...options, isolation: named }),
      );
    } catch (error) {
      lease.abandon(error as Error);
      throw error;
    }
    this.#movedAt = performance.now();
    this.#watchIdleness(sql);
  }

  protected sendRollback(): Promise<unknown> {
    this.#isRolledBack = true;
    return this.lease.runBriefly((connection) => connection.rollback());
  }

  /** Gives the connection back. A session lock that failed work has left behind goes only with its session. */
  protected disconnect(isCommitted: boolean, isInDoubt: boolean): void {
    if (this.#idleness) this.surroundings.engine.idleDeadlines?.cancel(this.#idleness);
    this.leased?.release(isInDoubt || (!isCommitted && this.#sessionLocks > 0));
  }

  protected refuseIfNotOpen(statement?: Statement): void {
    if (!this.#isOpen()) throw notOpen(this.name, statement);
  }

  #acquire(): Promise<void> {
    const { suspended } = this.surroundings;
    return this.lease.acquire({ suspended, replica: this.prefersReplica, transaction: this });
  }

  #isOpen(): boolean {
    return !this.hasBegun || this.leased?.connection?.isInTransaction?.() !== false;
  }

  #shielded<T>(send: Send<T>): Send<T> {
    return async (connection, lease) => {
      if (connection.statementSavepoint) return await connection.statementSavepoint(() => send(connection, lease));
      const name = this.nextSavepoint();
      await connection.savepoint('create', name);
      try {
        return await send(connection, lease);
      } catch (error) {
        if (this.survives(error)) await connection.savepoint('rollback', name);
        throw error;
      } finally {
        if (this.#isOpen() && !lease.broken) await connection.savepoint('release', name).catch(ignore);
      }
    };
  }

  #watchIdleness(sql: string): void {
    const { engine } = this.surroundings;
    const { idleDeadlines } = engine;
    const check = (): void => {
      if (!this.holdsConnection) return;
      if (this.lease.isBusy) return this.#watchIdleness(sql);
      engine.warnOnce(
        `idle ${this.name}`,
        `The transaction of ${this.name} has held its connection idle for ${idleDeadlines?.limit} ms. It began with ` +
          `${quote(sql)}.\nMake slow calls before the first write or in Transactions.onCommit(), or raise idleWarning.`,
      );
    };
    this.#idleness = idleDeadlines?.start(check, this);
  }
}

function ignore(): void {}

function notOpen(name: string, statement: Statement | undefined): Error {
  return new UnsupportedOperationError(
    `The database says that the transaction of ${name} is not open${statement ? ` at ${quote(statement.sql)}` : ''}. ` +
      'A stored procedure, a prepared statement or a wrapper of the client has ended it, so its earlier writes may ' +
      'be stored.\nRun what ends transactions in a Propagation.NOT_SUPPORTED block.',
  );
}
