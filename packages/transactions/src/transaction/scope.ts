import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Deadlines, Progress } from '../connection/deadlines.js';
import type { Lease, Send } from '../connection/lease.js';
import { READ_OR_HOLD } from '../connection/row-stream.js';
import { Mutex } from '../connection/mutex.js';
import {
  AcquireTimeoutError,
  quote,
  RollbackOnlyError,
  TransactionAbortedError,
  TransactionEndedError,
  UnfinishedWorkError,
} from '../transaction.errors.js';
import { type Call, traceToCaller } from './call.js';
import { UnfinishedWork, type Work } from './unfinished-work.js';

const TURN_HELD =
  'A transaction runs one thing at a time, and a slow statement, an open stream or a NESTED block kept the turn. ' +
  'Do not query while reading a stream of the same transaction, or wait in a NESTED block for work begun outside it.';

/** What a scope needs of its transaction. */
export interface Owner extends Progress {
  readonly deadlines: Deadlines;
  readonly lease: Lease;
  readonly holdsConnection: boolean;
  /** Makes one call on the connection, so long as the server says that the transaction is open. */
  send<T>(send: Send<T>, call?: Call<T>): Promise<T>;
  /** Whether the transaction can go on after this failure of a shielded statement. */
  survives(error: unknown): boolean;
  notice(error: unknown): void;
  nextSavepoint(): string;
}

/** A queue of statements that are kept or undone together: a transaction, or a savepoint in one. */
export class Scope<T extends Owner = Owner> {
  /** Whether the database is ready for its statements. */
  isOpen = false;
  /** The latest wait of `afterCalls`, which a later call must not overtake. */
  waitingRead: Promise<void> | undefined;
  protected failure: { readonly step: string; readonly error: unknown } | undefined;
  protected readonly mutex = new Mutex();
  #state: 'running' | 'draining' | 'ended' = 'running';
  #sending = false;
  #undoing: { readonly error: unknown } | undefined;
  #veto: Error | undefined;
  #unfinished: UnfinishedWork | undefined;

  constructor(
    readonly transaction: T,
    readonly name: string,
    readonly parent?: Scope<T>,
  ) {}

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
    return this.#sending;
  }

  contains(scope: Scope | undefined): boolean {
    return scope !== undefined && (scope === this || this.contains(scope.parent));
  }

  refuseIfEnded(step: string): void {
    if (this.hasEnded) throw new TransactionEndedError(this.name, step);
  }

  /** With `hasTurn`, the caller has already taken the turn. */
  async execute<R>(call: Call<R>, hasTurn = false): Promise<R> {
    const { sql } = call.statement;
    let isSent = false;
    try {
      if (!hasTurn && !this.mutex.tryAcquire()) await this.waitForTurn();
      hasTurn = true;
      if (!this.isOpen && !this.isDoomed) await this.#open(sql);
      if (!this.isDoomed) {
        isSent = this.#sending = true;
        return await this.transaction.send(call.send, call);
      }
      if (call.statement.sessionLock === 'releases' && this.#canUnlock()) return await this.#unlock(call);
    } catch (error) {
      if (isSent) this.failStatement(call, error);
      else this.fail(`the statement ${quote(sql)}`, error);
      throw error;
    } finally {
      this.#sending &&= !hasTurn;
      if (hasTurn) this.mutex.release();
    }
    return await this.#refuse(call);
  }

  /** Keeps the turn for a savepoint, until `returnTurn`. */
  async lendTurn(sql: string): Promise<void> {
    if (!this.mutex.tryAcquire()) await this.waitForTurn();
    try {
      if (!this.isOpen && !this.isDoomed) await this.#open(sql);
    } catch (error) {
      this.fail(`the statement ${quote(sql)}`, error);
      this.mutex.release();
      throw error;
    }
  }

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
    return this.#unfinished.finished(this.transaction.deadlines).then(() => this.close());
  }

  /** Takes no more work, and refuses the statements that still wait. */
  abort(error: unknown): void {
    this.#state = 'ended';
    this.#undoing ??= { error };
    this.#unfinished?.abandon();
  }

  refuseIfDoomed(step: string): void {
    if (this.#undoing) throw new TransactionEndedError(this.name, step);
    if (this.failure) throw new TransactionAbortedError(this.name, this.failure.step, this.failure.error);
    this.parent?.refuseIfDoomed(step);
  }

  /** Undoes its statements ahead of its end, so that the connection takes statements again. */
  rewind(): Promise<unknown> {
    return this.transaction.lease.runBriefly((connection) => connection.rollback());
  }

  /** Resolves once what is running and queued now has been answered. Gives nothing if there is none. */
  protected answered(): Promise<void> | undefined {
    return this.mutex.isFree ? undefined : this.waitForTurn().then(() => this.returnTurn());
  }

  /** Makes the database ready. */
  protected open(_sql: string): Promise<void> | undefined {
    return undefined;
  }

  protected close(): Promise<void> | undefined {
    this.#state = 'ended';
    this.confirm();
    if (this.mutex.isFree) return undefined;
    const stream = this.#sending ? this.transaction.lease.stream : undefined;
    if (stream?.isPiped) throw new UnfinishedWorkError(this.name, 'a stream of its rows', READ_OR_HOLD);
    stream?.cut();
    return this.waitForTurn().then(() => this.confirm());
  }

  protected confirm(): void {
    this.refuseIfDoomed('COMMIT');
    if (this.#veto) throw this.#veto;
    const unfinished = this.#unfinished?.first;
    if (unfinished) throw new UnfinishedWorkError(this.name, unfinished.name);
  }

  /** Databases differ in what a failed statement undoes. Unless it is shielded it dooms its scope, as in PostgreSQL. */
  protected failStatement(call: Call<unknown>, error: unknown): void {
    const { lease } = this.transaction;
    const step = `the statement ${quote(call.statement.sql)}`;
    traceToCaller(error, lease.driver);
    if (!call.failsAlone) this.fail(step, error);
    else if (!this.transaction.survives(error)) this.failAll(step, error);
  }

  protected waitForTurn(): Promise<void> {
    const { deadlines } = this.transaction;
    const awaited = `a turn in the transaction of ${this.name}`;
    const late = (): Error => new AcquireTimeoutError(awaited, deadlines.limit, TURN_HELD);
    return this.mutex.acquire(deadlines, late, this.transaction);
  }

  async #letPass(isUnderWay: () => boolean): Promise<void> {
    for (;;) {
      await nextTurn();
      const answered = isUnderWay() && !this.hasEnded && this.answered();
      if (!answered) return;
      await answered;
    }
  }

  #open(sql: string): Promise<void> | undefined {
    // The caller has the turn, and a failure dooms the scope, so nothing relies on this before it is true.
    this.isOpen = true;
    return this.open(sql);
  }

  async #refuse<R>({ statement, elsewhere }: Call<R>): Promise<R> {
    // The failure that doomed the scope is as a rule on its way to ending it.
    if (elsewhere && !this.hasEnded) await nextTurn();
    if (elsewhere && this.hasEnded) return await elsewhere();
    this.refuseIfDoomed(quote(statement.sql));
    throw new TransactionEndedError(this.name, quote(statement.sql));
  }

  #canUnlock(): boolean {
    return this.isOpen && !this.undoing && this.transaction.holdsConnection;
  }

  /** A lock of the session outlives a rollback, and a refusal in `finally` would hide the error that led there. */
  async #unlock<R>({ send }: Call<R>): Promise<R> {
    await this.rewind();
    return this.transaction.lease.run(send);
  }
}
