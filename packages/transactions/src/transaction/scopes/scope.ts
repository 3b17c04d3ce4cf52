import { setImmediate as nextTurn } from 'node:timers/promises';
import { READ_OR_HOLD } from '../../connection/row-stream.js';
import { Mutex } from '../../connection/mutex.js';
import {
  AcquireTimeoutError,
  quote,
  RollbackOnlyError,
  TransactionAbortedError,
  TransactionEndedError,
  UnfinishedWorkError,
} from '../../transaction.errors.js';
import type { HeldConnection } from '../sending/held-connection.js';
import type { Phase } from '../phase.js';
import { type QueuedStatement, traceToCaller } from '../sending/queued-statement.js';
import type { OwnModes, Source } from '../source.js';
import { UnfinishedWork, type Work } from './unfinished-work.js';

const TURN_HELD =
  'A transaction runs one thing at a time, and a slow statement, an open stream or a NESTED block was in the way. ' +
  'Do not query while reading a stream of the same transaction, or wait in a NESTED block for work begun outside it.';

/** What a scope needs of its transaction. */
export interface ScopedTransaction {
  readonly phase: Phase;
  readonly source: Source;
  readonly connection: HeldConnection;
  /** Hears of an error of the database, which may call for a retry. */
  notice(error: unknown): void;
  restart(ending: 'committed' | 'rolled-back'): Promise<void>;
}

/** A queue of statements that are kept or undone together: a transaction, or a savepoint in one. */
export class Scope<T extends ScopedTransaction = ScopedTransaction> {
  /** The latest wait of `afterCalls`, which a later call must not overtake. */
  waitingRead: Promise<void> | undefined;
  /** The failed step that keeps it from taking statements. */
  protected failure: { readonly step: string; readonly error: unknown } | undefined;
  /** Whoever holds it has the turn to use the connection. */
  protected readonly mutex = new Mutex();
  #state: 'running' | 'draining' | 'ended' = 'running';
  #isSending = false;
  #undoing: { readonly error: unknown } | undefined;
  #veto: Error | undefined;
  #unfinished: UnfinishedWork | undefined;

  constructor(
    readonly transaction: T,
    readonly name: string,
    readonly parent?: Scope<T>,
  ) {}

  /** Whether the database is ready for its statements. */
  get isOpen(): boolean {
    return true;
  }

  /** Whether no savepoint stands between it and the transaction. */
  get isTopLevel(): boolean {
    return false;
  }

  /** Whether what runs in it next would begin the transaction, and so could be undone by a plain ROLLBACK. */
  get canBeginAnew(): boolean {
    return false;
  }

  /** Whether a statement, or a block inside it, has its turn. */
  get isLent(): boolean {
    return !this.mutex.isFree;
  }

  get hasEnded(): boolean {
    return this.#state === 'ended' || (this.parent?.hasEnded ?? false);
  }

  /** Whether its own work is done, and it only waits for what that left running. */
  get isDraining(): boolean {
    return this.#state === 'draining';
  }

  /** Why it, or a scope around it, is rolled back. */
  get undoing(): { readonly error: unknown } | undefined {
    return this.#undoing ?? this.parent?.undoing;
  }

  get isDoomed(): boolean {
    return this.#undoing !== undefined || this.failure !== undefined || (this.parent?.isDoomed ?? false);
  }

  /** Whether one of its own statements is running on the connection. */
  get isSending(): boolean {
    return this.#isSending;
  }

  contains(scope: Scope | undefined): boolean {
    return scope !== undefined && (scope === this || this.contains(scope.parent));
  }

  /** Sends a statement once it has the turn. */
  execute<R>(queued: QueuedStatement<R>): Promise<R> {
    if (this.mutex.tryAcquire()) return this.executeInTurn(queued);
    return this.waitForTurn().then(
      () => this.executeInTurn(queued),
      (error: unknown) => this.#failUnsent(queued, error),
    );
  }

  /** Waits for the turn, and keeps it until `returnTurn`. */
  async takeTurn(): Promise<void> {
    if (!this.mutex.tryAcquire()) await this.waitForTurn();
  }

  /** Like `takeTurn`, and opens the scope for the statement `sql`. */
  async lendTurn(sql: string): Promise<void> {
    await this.takeTurn();
    await this.openInTurn(sql).catch((error: unknown) => {
      this.returnTurn();
      throw error;
    });
  }

  /** For a block inside it that has its turn. If the transaction could not even begin, only that block has failed. */
  async openInTurn(sql: string): Promise<void> {
    try {
      if (!this.isOpen && !this.isDoomed) await this.open(sql);
    } catch (error) {
      if (this.transaction.phase !== 'not-begun') this.fail(`the statement ${quote(sql)}`, error);
      throw error;
    }
  }

  /** Makes the database ready, unless the scope is doomed meanwhile. The caller has the turn. */
  async open(_sql: string, _own?: OwnModes): Promise<void> {}

  returnTurn(): void {
    this.mutex.release();
  }

  /** Refuses further statements, and the commit. */
  fail(step: string, error: unknown): void {
    this.failure ??= { step, error };
    this.transaction.notice(error);
    this.#unfinished?.abandon();
  }

  /** The same, for this scope and all around it. */
  failAll(step: string, error: unknown): void {
    this.fail(step, error);
    this.parent?.failAll(step, error);
  }

  /** Refuses the commit only. */
  markRollbackOnly(block: string, error: unknown): void {
    this.#veto ??= new RollbackOnlyError(this.name, block, error);
    this.#unfinished?.abandon();
  }

  /** Records that committing before `finished(work)` would store half of that work. */
  started(work: Work): void {
    (this.#unfinished ??= new UnfinishedWork()).add(work);
  }

  finished(work: Work): void {
    this.#unfinished?.delete(work);
  }

  /** Resolves once the calls that are under way now have ended, or wait for something other than the database. */
  afterCalls(): Promise<void> | undefined {
    const unfinished = this.#unfinished;
    const calls = unfinished?.first && unfinished.calls;
    if (!calls?.length) return this.waitingRead;
    const passed = this.#letPass(() => calls.some((call) => unfinished?.has(call))).finally(() => {
      if (this.waitingRead === passed) this.waitingRead = undefined;
    });
    return (this.waitingRead = passed);
  }

  /** Waits for what is under way, takes no more work, and throws unless all of it can be kept. */
  seal(): Promise<void> | undefined {
    if (!this.#unfinished?.first || this.isDoomed || this.#veto) return this.close();
    this.#state = 'draining';
    return this.#unfinished.finished(this.transaction.source.deadlines).then(() => this.close());
  }

  /** Takes no more work, and refuses the statements that still wait. */
  abort(error: unknown): void {
    this.#state = 'ended';
    this.#undoing ??= { error };
    this.#unfinished?.abandon();
  }

  refuseIfDoomed(step: string): void {
    if (this.#undoing) throw new TransactionEndedError(this.name, step);
    const { failure } = this;
    if (failure) {
      const continues = this.transaction.source.options.onStatementError === 'continue';
      throw new TransactionAbortedError(this.name, failure.step, failure.error, { continues });
    }
    this.parent?.refuseIfDoomed(step);
  }

  /** Undoes its statements ahead of its end, so that the connection takes statements again. */
  rewind(): Promise<unknown> {
    return this.transaction.connection.lease.runBriefly((connection) => connection.rollback());
  }

  /** For a caller that has the turn, which it thereby gives up. */
  protected executeInTurn<R>(queued: QueuedStatement<R>): Promise<R> {
    if (this.isOpen || this.isDoomed) return this.#send(queued, false);
    const isFirst = queued.failsAlone === true && this.canBeginAnew;
    return this.open(queued.statement.sql).then(
      () => this.#send(queued, isFirst),
      (error: unknown) => (isFirst ? this.#beginAnew(error) : this.failInTurn(queued, error)),
    );
  }

  /** Gives up the turn of a statement that could not be sent. */
  protected failInTurn(queued: QueuedStatement<unknown>, error: unknown): Promise<never> {
    const failing = this.#failUnsent(queued, error);
    this.mutex.release();
    return failing;
  }

  protected failBecauseOf({ statement }: QueuedStatement<unknown>, error: unknown): void {
    this.fail(`the statement ${quote(statement.sql)}`, error);
  }

  /** Resolves once what is running and queued now has been answered. Gives nothing if there is none. */
  protected answered(): Promise<void> | undefined {
    return this.mutex.isFree ? undefined : this.waitForTurn().then(() => this.returnTurn());
  }

  protected close(): Promise<void> | undefined {
    this.#state = 'ended';
    this.#confirm();
    if (this.mutex.isFree) return undefined;
    const stream = this.#isSending ? this.transaction.connection.lease.stream : undefined;
    if (stream?.isPiped) throw new UnfinishedWorkError(this.name, 'a stream of its rows', READ_OR_HOLD);
    stream?.cut();
    return this.waitForTurn().then(() => this.#confirm());
  }

  protected waitForTurn(): Promise<void> {
    const { source, connection } = this.transaction;
    const { deadlines } = source;
    const awaited = `a turn in the transaction of ${this.name}`;
    return this.mutex.acquire(
      deadlines,
      () => new AcquireTimeoutError(awaited, deadlines.limit, TURN_HELD),
      connection,
    );
  }

  /** For a statement that got no turn, or no transaction to run in. Before BEGIN there is nothing that it could spoil. */
  #failUnsent(queued: QueuedStatement<unknown>, error: unknown): Promise<never> {
    if (!queued.failsAlone || this.transaction.phase !== 'not-begun') this.failBecauseOf(queued, error);
    return Promise.reject(error);
  }

  /** The first statement needs no savepoint in order to fail alone: the whole transaction is undone instead. */
  #send<R>(queued: QueuedStatement<R>, isFirst: boolean): Promise<R> {
    if (this.isDoomed) return this.#refuse(queued);
    const { transaction } = this;
    const failed = (error: unknown): never => {
      this.#failStatement(queued, error);
      this.#endTurn();
      throw error;
    };
    const answered = (result: R): R => {
      try {
        // A rollback that waited for this answer may have heard it first.
        if (transaction.phase === 'open') transaction.connection.refuseUnlessInTransaction(queued.statement);
      } catch (error) {
        failed(error);
      }
      transaction.connection.footprint.noteAnswer(queued.statement, result);
      this.#endTurn();
      return result;
    };
    this.#isSending = true;
    try {
      const sending = transaction.connection.send(queued, queued.failsAlone === true && !isFirst);
      return sending.then(answered, isFirst ? (error: unknown) => this.#beginAnew(error) : failed);
    } catch (error) {
      return Promise.reject(error).catch(failed);
    }
  }

  async #beginAnew(error: unknown): Promise<never> {
    const { transaction } = this;
    if (transaction.connection.isHeld) traceToCaller(error, transaction.connection.lease.driver);
    transaction.notice(error);
    try {
      if (!this.isDoomed) await transaction.restart('rolled-back');
    } finally {
      this.#endTurn();
    }
    throw error;
  }

  #endTurn(): void {
    this.#isSending = false;
    this.transaction.connection.noteProgress();
    this.mutex.release();
  }

  /** Databases differ in what a failed statement undoes. Unless it fails alone it dooms its scope, as in PostgreSQL. */
  #failStatement(queued: QueuedStatement<unknown>, error: unknown): void {
    const { connection } = this.transaction;
    traceToCaller(error, connection.lease.driver);
    if (!queued.failsAlone || queued.statement.command) this.failBecauseOf(queued, error);
    else if (!connection.survives(error)) this.failAll(`the statement ${quote(queued.statement.sql)}`, error);
  }

  /** Answers a statement whose turn has come in a doomed scope. */
  async #refuse<R>(queued: QueuedStatement<R>): Promise<R> {
    const { statement, send, elsewhere } = queued;
    const { connection } = this.transaction;
    try {
      // What is in the session outlives a rollback, and a refusal in `finally` would hide the error that led there.
      const cleansUp = statement.sessionLock === 'releases' || (statement.changesSession && statement.changesNoRows);
      if (cleansUp && this.isOpen && !this.undoing && connection.isHeld) {
        await this.rewind();
        // Behind a savepoint the transaction goes on, and its earlier writes still need their locks.
        const goesOn = this.parent !== undefined && this.transaction.phase === 'open';
        return await (goesOn ? connection.send(queued, false) : connection.lease.run(send));
      }
    } finally {
      this.mutex.release();
    }
    // The failure that doomed the scope is as a rule on its way to ending it.
    if (elsewhere && !this.hasEnded) await nextTurn();
    if (elsewhere && this.hasEnded) return await elsewhere();
    this.refuseIfDoomed(quote(statement.sql));
    throw new TransactionEndedError(this.name, quote(statement.sql));
  }

  #confirm(): void {
    this.refuseIfDoomed('COMMIT');
    if (this.#veto) throw this.#veto;
    const unfinished = this.#unfinished?.first;
    if (unfinished) throw new UnfinishedWorkError(this.name, unfinished.name);
  }

  async #letPass(isUnderWay: () => boolean): Promise<void> {
    for (;;) {
      await nextTurn();
      const answered = isUnderWay() && !this.hasEnded && this.answered();
      if (!answered) return;
      await answered;
    }
  }
}
