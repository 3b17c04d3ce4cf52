import { AsyncResource } from 'node:async_hooks';
import type { Deadline, Progress } from '../connection/deadlines.js';
import { Lease, type Send } from '../connection/lease.js';
import type { Statement } from '../sql/statement.js';
import { quote, UnsupportedOperationError } from '../transaction.errors.js';
import type { QueuedStatement } from './queued-statement.js';
import type { Surroundings } from './source.js';

/** The connection that a transaction holds, and what has been sent on it. */
export class HeldConnection implements Progress {
  /** How many statements may have changed something. */
  writes = 0;
  #lease: Lease | undefined;
  #movedAt = 0;
  #savepoints = 0;
  #sessionLocks = 0;
  #idleness: Deadline | undefined;

  constructor(
    private readonly surroundings: Surroundings,
    private readonly name: string,
    adopted: Lease | undefined,
  ) {
    this.#lease = adopted;
  }

  get lease(): Lease {
    const { engine, tenancy } = this.surroundings;
    return (this.#lease ??= new Lease(engine, engine.driverFor(tenancy)));
  }

  get isHeld(): boolean {
    return this.#lease?.isHeld ?? false;
  }

  get movedAt(): number {
    return Math.max(this.#movedAt, this.#lease?.stream?.movedAt ?? 0);
  }

  /** The server's latest word. A connection that gives none is taken to be in its transaction. */
  get isInTransaction(): boolean {
    return this.#lease?.connection?.isInTransaction?.() !== false;
  }

  isConflict(error: unknown): boolean {
    return this.#lease?.driver.classify(error) === 'conflict';
  }

  noteProgress(): void {
    this.#movedAt = performance.now();
  }

  nextSavepoint(): string {
    return `nest_execution_${++this.#savepoints}`;
  }

  send<T>({ statement, send, failsAlone }: QueuedStatement<T>): Promise<T> {
    this.refuseUnlessInTransaction(statement);
    if (statement.effect !== 'read') this.writes++;
    if (statement.sessionLock) this.#sessionLocks += statement.sessionLock === 'takes' ? 1 : -1;
    return this.lease.run(failsAlone ? this.#withStatementSavepoint(send) : send);
  }

  /** Whether the transaction can go on after this failure of a statement that had a savepoint of its own. */
  survives(error: unknown): boolean {
    const { lease } = this;
    if (lease.broken || !this.isInTransaction) return false;
    const kind = lease.driver.classify(error);
    return kind === 'rejected' || (kind === 'other' && lease.connection?.isUndone === true);
  }

  refuseUnlessInTransaction(statement?: Statement): void {
    if (this.isInTransaction) return;
    const where = statement ? ` at ${quote(statement.sql)}` : '';
    throw new UnsupportedOperationError(
      `The database says that the transaction of ${this.name} is not open${where}. A stored procedure, a prepared ` +
        'statement or a wrapper of the client has ended it, so its earlier writes may be stored.\n' +
        'Run what ends transactions in a Propagation.NOT_SUPPORTED block.',
    );
  }

  /** Fails the running call, if there is one, at the price of the connection. */
  interrupt(reason: Error): void {
    if (this.#lease?.isBusy) this.#lease.abandon(reason);
  }

  /** Warns if the connection stands idle for long. `sql` is the statement that began the transaction. */
  watch(sql: string): void {
    const { engine } = this.surroundings;
    const { idleDeadlines } = engine;
    if (!idleDeadlines) return;
    // One timer serves every transaction, so it has the async context of whichever came first.
    const context = new AsyncResource('IdleWarning');
    const check = (): void => {
      if (!this.isHeld) return;
      if (this.lease.isBusy) return void (this.#idleness = idleDeadlines.start(check, this));
      const message =
        `The transaction of ${this.name} has held its connection idle for ${idleDeadlines.limit} ms. It began with ` +
        `${quote(sql)}.\nMake slow calls before the first write or in Transactions.onCommit(), or raise idleWarning.`;
      context.runInAsyncScope(() => engine.warnOnce(`idle ${this.name}`, message));
    };
    this.#idleness = idleDeadlines.start(check, this);
  }

  /** Gives the connection back. A session lock that failed work has left behind goes only with its session. */
  release(isCommitted: boolean, isInDoubt: boolean): void {
    if (this.#idleness) this.surroundings.engine.idleDeadlines?.cancel(this.#idleness);
    this.#lease?.release(isInDoubt || (!isCommitted && this.#sessionLocks > 0));
  }

  /** Gives the connection back, so that the next BEGIN asks for another. */
  reset(): void {
    this.release(false, false);
    this.#lease = undefined;
    this.#sessionLocks = 0;
  }

  #withStatementSavepoint<T>(send: Send<T>): Send<T> {
    return (connection, lease) =>
      connection.statementSavepoint?.(() => send(connection, lease)) ?? this.#inSavepoint(send)(connection, lease);
  }

  /** For a driver that has only plain savepoints. */
  #inSavepoint<T>(send: Send<T>): Send<T> {
    return async (connection, lease) => {
      const name = this.nextSavepoint();
      await connection.savepoint('create', name);
      try {
        return await send(connection, lease);
      } catch (error) {
        if (this.survives(error)) await connection.savepoint('rollback', name);
        throw error;
      } finally {
        if (this.isInTransaction && !lease.broken) await connection.savepoint('release', name).catch(() => {});
      }
    };
  }
}
