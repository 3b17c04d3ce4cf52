import { Catalog } from '../../connection/catalog.js';
import type { Progress } from '../../connection/deadlines.js';
import { Lease, type Send } from '../../connection/lease.js';
import { sessionToolsFor } from '../../servers/session/index.js';
import type { Statement } from '../../sql/statement.js';
import { quote, UnsupportedOperationError } from '../../transaction.errors.js';
import { type Extent, Footprint } from './footprint.js';
import type { QueuedStatement } from './queued-statement.js';
import { SessionState } from './session-state.js';
import type { Attempt, Surroundings } from '../source.js';

/** The connection that a transaction holds, and what has been sent on it. */
export class HeldConnection implements Progress {
  footprint = new Footprint();
  #lease: Lease | undefined;
  #session: SessionState | undefined;
  #movedAt = 0;
  #savepoints = 0;
  /** Whether a statement has ended the transaction, as it was allowed to. */
  #hasCommittedItself = false;

  constructor(
    private readonly surroundings: Surroundings,
    private readonly attempt: Attempt,
  ) {
    this.#lease = attempt.adopted?.lease;
  }

  get lease(): Lease {
    const { engine, tenancy } = this.surroundings;
    return (this.#lease ??= new Lease(engine, engine.driverFor(tenancy)));
  }

  get session(): SessionState {
    return (this.#session ??= new SessionState());
  }

  get isHeld(): boolean {
    return this.#lease?.isHeld ?? false;
  }

  /** Whether the work has put something in the session that its later statements count on. */
  get isNeeded(): boolean {
    return this.#session?.isNeeded === true && !this.surroundings.engine.isWrapped;
  }

  get movedAt(): number {
    return Math.max(this.#movedAt, this.#lease?.stream?.movedAt ?? 0);
  }

  /** The server's latest word. A connection that gives none is taken to be in its transaction. */
  get isInTransaction(): boolean {
    return this.#hasCommittedItself || this.#lease?.connection?.isInTransaction?.() !== false;
  }

  isConflict(error: unknown): boolean {
    return this.#lease?.driver.classify(error) === 'conflict';
  }

  noteProgress(): void {
    this.#movedAt = performance.now();
  }

  noteRollback(): void {
    this.#session?.noteRollback();
  }

  nextSavepoint(): string {
    return `nest_execution_${++this.#savepoints}`;
  }

  /** With `inSavepoint`, the statement's failure undoes nothing else. */
  send<T>({ statement, values, send: given }: QueuedStatement<T>, inSavepoint: boolean): Promise<T> {
    const { footprint, attempt } = this;
    this.refuseUnlessInTransaction(statement);
    let send = given;
    // The session of a borrowed client or of an adopted transaction is its owner's business.
    if ((statement.changesSession || statement.usesSessionLocks) && !attempt.adopted && !this.surroundings.pin) {
      send = this.session.follow(statement, values, footprint.hasWritten, send);
    }
    footprint.note(statement);
    if (statement.control) this.#hasCommittedItself = true;
    // What SET TRANSACTION sets would be lifted with the savepoint.
    return this.lease.run(inSavepoint && !statement.command ? this.#withStatementSavepoint(send) : send);
  }

  /** Whether the transaction can go on after this failure of a statement that had a savepoint of its own. */
  survives(error: unknown): boolean {
    const { lease } = this;
    if (lease.broken || !this.isInTransaction) return false;
    const kind = lease.driver.classify(error);
    return kind === 'rejected' || (kind === 'other' && lease.connection?.isUndone === true);
  }

  /** Whether the transaction has changed and locked nothing, and its statements go no further than `extent`. */
  async isUnchanged(extent: Extent): Promise<boolean> {
    const { footprint, lease } = this;
    const { engine } = this.surroundings;
    if (!footprint.isWithin(extent)) return false;
    // Inside a test transaction the server would speak of the whole test.
    const hasChanged = engine.isWrapped
      ? undefined
      : await lease.runBriefly((connection) =>
          sessionToolsFor(lease.driver.dialect, connection).hasChanged(connection),
        );
    if (hasChanged !== undefined) return !hasChanged;
    if (!footprint.isWithin('state')) return false;
    const catalog = Catalog.of(lease.driver, lease.request?.replica);
    const relations = [...(footprint.relations ?? [])];
    if (!catalog.verdictOn(engine, relations)) await catalog.askOn(lease, relations);
    return (catalog.verdictOn(engine, relations) ?? 'other') !== 'other';
  }

  refuseUnlessInTransaction(statement?: Statement): void {
    if (this.isInTransaction) return;
    const where = statement ? ` at ${quote(statement.sql)}` : '';
    throw new UnsupportedOperationError(
      `The database says that the transaction of ${this.attempt.name} is not open${where}. A stored procedure, a ` +
        'prepared statement or a wrapper of the client has ended it, so its earlier writes may be stored.\n' +
        'Move the code that ends it into a Propagation.NOT_SUPPORTED block.',
    );
  }

  /** Fails the running call, if there is one, at the price of the connection. */
  interrupt(reason: Error): void {
    if (this.#lease?.isBusy) this.#lease.abandon(reason);
  }

  /** For after the transaction. Gives nothing if there is nothing to wait for. */
  releaseLocks(): Promise<void> | undefined {
    return this.#session?.holdsLocks && this.isHeld ? this.#session.releaseLocks(this.lease) : undefined;
  }

  release(isInDoubt: boolean): void {
    this.#lease?.release(isInDoubt || this.#session?.isSoiled === true);
  }

  /** Makes ready for another BEGIN. The connection is kept only if its session has something that the work needs. */
  reset(): void {
    this.footprint = new Footprint();
    // One that is lost is kept too, so that the work cannot go on without its lock or setting.
    if (this.isNeeded) return;
    this.release(false);
    this.#lease = this.attempt.adopted?.lease;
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
