import { ExecutionAbandonedError } from '../../../common/src/index.js';
import { Catalog } from '../connection/catalog.js';
import type { Lease } from '../connection/lease.js';
import type { BeginOptions, TransactionEvent } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ErrorClass, IsolationLevel, TransactionOutcome } from '../options/transaction-options.interface.js';
import type { Statement } from '../sql/statement.js';
import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  TransactionAbortedError,
  TransactionEndedError,
  TransactionTimeoutError,
} from '../transaction.errors.js';
import { channels } from './channels.js';
import { HeldConnection } from './held-connection.js';
import { checkIsolation, defaultIsolationOf, stricterOf, unnamedIsolationOf } from './isolation.js';
import { type Aftermath, type Hook, Observers } from './observers.js';
import { isFinal, move, type Phase } from './phase.js';
import type { QueuedStatement } from './queued-statement.js';
import { RootScope, type RootTransaction } from './root-scope.js';
import { Scope } from './scope.js';
import type { Attempt, Predecessor, Source, Surroundings } from './source.js';
import { withTimeout } from './timeout.js';

/** How many milliseconds a running statement gets to finish once nobody waits for its handler. */
const GRACE = 250;

/** How code comes to run in a transaction, and after it. */
export interface Entrance extends Aftermath {
  /** Calls `work` so that its statements go to `scope`. */
  enter<T>(scope: Scope<Transaction>, work: () => T): T;
}

export function isAnyOf(error: unknown, classes: readonly ErrorClass[] | undefined): boolean {
  return classes?.some((type) => error instanceof type) ?? false;
}

/** The life cycle of one attempt at a transaction. `phase.ts` has the moves. */
export class Transaction implements RootTransaction {
  readonly name: string;
  readonly options: BeginOptions;
  readonly source: Source;
  readonly root: RootScope<Transaction>;
  readonly connection: HeldConnection;
  readonly observers: Observers;
  /** What its work threw. */
  error: unknown;
  /** Whether the database has reported a deadlock or a serialization failure in it. */
  conflicted = false;
  /** For a driver's own use. */
  attachment: unknown;
  /** Whether the policy chooses its level. Code that asks for a transaction itself gets the server's. */
  usesHandlerIsolation = false;
  #phase: Phase = 'not-begun';
  /** The strictest level that a block has asked for. */
  #floor: IsolationLevel | undefined;
  /** The level at which it has begun. */
  #level: IsolationLevel | undefined;
  /** The scope of a callback that runs ahead of the queue. */
  #step: Scope<Transaction> | undefined;
  #onEnd: (() => void)[] | undefined;

  constructor(
    readonly surroundings: Surroundings,
    readonly attempt: Attempt,
    private readonly entrance: Entrance,
  ) {
    this.name = attempt.name;
    this.options = attempt.options;
    this.source = surroundings.engine;
    this.root = new RootScope<Transaction>(this, attempt.name);
    this.connection = new HeldConnection(surroundings, attempt.name, attempt.adopted?.lease);
    this.observers = new Observers(this.source, attempt, entrance);
  }

  get phase(): Phase {
    return this.#phase;
  }

  /** Known from the moment at which it can no longer change. */
  get outcome(): TransactionOutcome | undefined {
    const phase = this.#phase;
    return phase === 'rolling-back' ? 'rolled-back' : isFinal(phase) ? phase : undefined;
  }

  get lease(): Lease {
    return this.connection.lease;
  }

  get holdsConnection(): boolean {
    return this.connection.isHeld;
  }

  /** How many of its statements may have changed something. */
  get writes(): number {
    return this.connection.writes;
  }

  get isolation(): IsolationLevel {
    if (this.#level) return this.#level;
    const { driver } = this.lease;
    const unnamed = this.usesHandlerIsolation
      ? unnamedIsolationOf(driver, this.source.policy)
      : defaultIsolationOf(driver);
    return stricterOf(this.options.isolation ?? unnamed, this.#floor);
  }

  /** Has it begin at `level` or a stricter one. Gives `false` if it is too late for that. */
  raise(level: IsolationLevel): boolean {
    if (this.#level || this.attempt.adopted) return false;
    this.#floor = stricterOf(level, this.#floor);
    return true;
  }

  notice(error: unknown): void {
    this.conflicted ||= this.connection.isConflict(error);
  }

  addHook(hook: Hook): void {
    this.observers.addHook(hook);
  }

  /** Resolves once its outcome is known and its connection is released. Gives nothing if that is so already. */
  ended(): Promise<void> | undefined {
    return isFinal(this.#phase) ? undefined : new Promise((resolve) => (this.#onEnd ??= []).push(resolve));
  }

  /** Commits if `work` succeeds, rolls back if not, and runs the hooks. */
  async run<T>(work: () => T): Promise<Awaited<T>> {
    const { options, attempt, root } = this;
    const due = options.timeout && performance.now() + options.timeout;
    let outcome: TransactionOutcome | undefined;
    this.observers.publish('start');
    try {
      let result: Awaited<T> | undefined;
      let kept: { error: unknown } | undefined;
      try {
        result = await this.#until(due, () => this.entrance.enter(root, work));
      } catch (error) {
        if (root.undoing || !isAnyOf(error, attempt.commitOn)) throw error;
        kept = { error };
      }
      const draining = root.seal();
      if (draining) await this.#until(due, () => draining);
      if (attempt.follows) await this.#follow(attempt.follows);
      if (this.observers.listener) await this.#notify('committing');
      if (this.#phase === 'open') await this.#commit(due);
      outcome = 'committed';
      if (kept) throw kept.error;
      return result as Awaited<T>;
    } catch (error) {
      this.error = error;
      outcome ??= await this.#endAfter(error);
      throw error;
    } finally {
      const concluding = this.#finish(outcome as TransactionOutcome);
      if (concluding) await concluding;
    }
  }

  /** From not begun to open, for the statement `sql`. The caller has the turn of the root scope. */
  async begin(sql: string): Promise<void> {
    const { attempt, observers, connection } = this;
    this.#move('beginning');
    try {
      if (attempt.follows) await this.#follow(attempt.follows);
      await this.#connect();
    } catch (error) {
      connection.reset();
      if (this.#phase === 'beginning') this.#move('not-begun');
      throw error;
    }
    // A rollback does not wait for a transaction that is still asking for its connection.
    if (this.#phase !== 'beginning') return connection.reset();
    if (this.root.undoing) return this.#move('not-begun');
    const listener = attempt.adopted ? undefined : observers.listenerOf(this.lease.driver);
    this.#move('open');
    if (!attempt.adopted) await this.#sendBegin(sql);
    const { onBegin } = this.source;
    if (onBegin && !this.root.undoing) await this.#runStep(() => onBegin(this.surroundings.tenancy?.tenant));
    if (!listener || this.root.undoing) return;
    observers.listener = listener;
    await this.#notify('begun');
  }

  /** Takes no more work, and refuses the statements that still wait. */
  abort(error: unknown): void {
    this.root.abort(error);
    this.#step?.abort(error);
  }

  /** Stops what is running for `scope`, since the rollback would otherwise wait for it. */
  cutShort(scope: Scope, reason: Error): void {
    if (scope.isSending) this.lease.abandon(reason);
    if (scope === this.root) this.root.abandonReads(reason);
  }

  /** For an adopted transaction, whose owner has ended it. */
  async endedElsewhere(outcome: TransactionOutcome): Promise<void> {
    if (outcome === 'rolled-back') this.#move('rolling-back');
    else if (this.#phase === 'open') this.#move('committing');
    await this.#finish(outcome);
  }

  /** Whether `statement` is not already known to begin it. */
  mayReadEarly(statement: Statement): boolean {
    const { follows, adopted } = this.attempt;
    if (this.source.onBegin || follows || adopted || this.#isUnobservable(statement) === false) return false;
    const listener = this.observers.listenerOf(this.lease.driver);
    return !listener || listener.passive === true;
  }

  allowsEarly(statement: Statement): boolean | Promise<boolean> {
    return this.mayReadEarly(statement) && (this.#isUnobservable(statement) ?? this.#askAbout(statement));
  }

  readEarly<T>(lease: Lease, { send, early }: QueuedStatement<T>): Promise<T> {
    const replica = this.attempt.replica || early === 'replica';
    const options = { refuseWrites: true, timeout: this.options.timeout };
    return lease.acquireAndRun(
      { suspended: this.surroundings.suspended, replica, progress: this.connection },
      (connection) => connection.readAlone?.(() => send(connection, lease), options) ?? send(connection, lease),
    );
  }

  #isUnobservable({ relations }: Statement): boolean | undefined {
    const catalog = Catalog.of(this.lease.driver);
    const { isolation } = catalog;
    // Run by itself, it has the server's level, which must neither read dirty rows nor fail for the sake of others.
    const isSafe = isolation && (isolation === 'READ COMMITTED' || isolation === 'REPEATABLE READ');
    if (isSafe === false || (isSafe && this.isolation !== 'READ COMMITTED')) return false;
    return catalog.arePlain(relations) && isSafe === true;
  }

  /** If the statement cannot run early, the connection is kept for the transaction. */
  async #askAbout(statement: Statement): Promise<boolean> {
    const { lease } = this;
    await lease.acquire({ suspended: this.surroundings.suspended, replica: this.attempt.replica, transaction: this });
    let isEarly = false;
    try {
      const arePlain = await Catalog.of(lease.driver).ask(lease, statement.relations);
      return (isEarly = arePlain && this.#isUnobservable(statement) !== false);
    } finally {
      if (isEarly || isFinal(this.#phase)) lease.release(false);
    }
  }

  #move(to: Phase): void {
    this.#phase = move(this.#phase, to);
  }

  async #connect(): Promise<void> {
    const { lease, attempt } = this;
    if (attempt.adopted) return;
    checkIsolation(this.source.dataSource, lease.driver, this.options.isolation);
    const { suspended } = this.surroundings;
    if (!lease.isHeld) await lease.acquire({ suspended, replica: attempt.replica, transaction: this });
    const catalog = Catalog.of(lease.driver);
    if (catalog.canAsk !== false && !catalog.isolation) await catalog.ask(lease, []);
    checkIsolation(this.source.dataSource, lease.driver, this.#floor);
  }

  async #sendBegin(sql: string): Promise<void> {
    const { lease, options, isolation, observers } = this;
    const isChosen = isolation === this.#floor || isolation !== defaultIsolationOf(lease.driver);
    const named = isChosen ? isolation : (options.isolation ?? lease.driver.isolation);
    this.#level = isolation;
    observers.message.begun = true;
    try {
      await lease.run((connection) => connection.begin({ ...options, isolation: named }));
    } catch (error) {
      lease.abandon(error as Error);
      throw error;
    }
    this.connection.noteProgress();
    this.connection.watch(sql);
    if (!channels.begin.hasSubscribers) return;
    if (lease.connection?.whenBegun) lease.connection.whenBegun(() => observers.publish('begin'));
    else observers.publish('begin');
  }

  async #commit(due: number | undefined): Promise<void> {
    const { lease, source } = this;
    if (lease.broken) throw lease.broken;
    this.connection.refuseUnlessInTransaction();
    const timer = due && setTimeout(() => this.#expire(), Math.max(1, due - performance.now()));
    this.#move('committing');
    source.commits.add(lease);
    let isStored: boolean;
    try {
      isStored = await lease.run((connection) => connection.commit());
    } catch (error) {
      const kind = lease.broken ? 'other' : lease.driver.classify(error);
      this.notice(error);
      if (kind === 'conflict' || kind === 'rejected') throw error;
      throw new CommitOutcomeUnknownError(this.name, error instanceof ConnectionLostError ? error.cause : error);
    } finally {
      source.commits.delete(lease);
      if (timer) clearTimeout(timer);
    }
    if (!isStored)
      throw new TransactionAbortedError(this.name, 'a statement sent directly on its connection', undefined);
  }

  /** Rolls back, unless the COMMIT has got no answer. */
  async #endAfter(error: unknown): Promise<TransactionOutcome> {
    const from = this.#phase;
    if (from === 'committing' && error instanceof CommitOutcomeUnknownError) return 'unknown';
    this.abort(error);
    this.#move('rolling-back');
    const isAbandoned = error instanceof ExecutionAbandonedError;
    if (isAbandoned && this.root.isReading) setTimeout(() => this.root.abandonReads(error), GRACE).unref();
    if (!this.holdsConnection) return 'rolled-back';
    const { lease } = this;
    const grace = isAbandoned ? setTimeout(() => lease.abandon(error), GRACE) : undefined;
    await lease.idle();
    clearTimeout(grace);
    if (from === 'open' || from === 'committing') await this.#sendRollback(lease);
    return 'rolled-back';
  }

  async #sendRollback(lease: Lease): Promise<void> {
    if (this.observers.listener && !lease.broken) {
      await this.#notify('rolling-back').catch((failure) => logFailure('A listener for rollbacks failed.', failure));
      await lease.idle();
    }
    if (lease.broken) return;
    try {
      await lease.runBriefly((connection) => connection.rollback());
    } catch (failure) {
      lease.abandon(failure as Error);
      logFailure(`Could not roll back ${this.name}. Its connection was discarded, which has the same effect.`, failure);
    }
  }

  /** Gives the connection back, and tells late work, subscribers and hooks the outcome. */
  #finish(outcome: TransactionOutcome): Promise<void> | undefined {
    this.connection.release(outcome === 'committed', outcome === 'unknown');
    this.#move(outcome);
    if (this.#onEnd) for (const wake of this.#onEnd.splice(0)) wake();
    return this.observers.conclude(outcome, this.error);
  }

  async #follow(earlier: Predecessor): Promise<void> {
    await earlier.ended();
    if (earlier.outcome !== 'committed') throw new TransactionEndedError(earlier.name, this.name);
  }

  #until<T>(due: number | undefined, work: () => T): T | Promise<T> {
    return due ? withTimeout(work, due - performance.now(), () => this.#expire()) : work();
  }

  #expire(): Error {
    const error = new TransactionTimeoutError(this.name, this.options.timeout as number);
    // The work may still be running, so it must be neither kept nor started again.
    this.conflicted = false;
    if (!this.root.hasEnded) this.abort(error);
    this.connection.interrupt(error);
    this.root.abandonReads(error);
    return error;
  }

  #notify(event: TransactionEvent): Promise<void> {
    return this.#runStep(() => this.observers.listener?.(event));
  }

  /** Runs a callback whose statements go ahead of the queue, since the queue is waiting for it. */
  async #runStep(callback: () => unknown): Promise<void> {
    const scope = (this.#step = new Scope<Transaction>(this, this.name));
    try {
      await this.entrance.enter(scope, callback);
      await scope.seal();
    } catch (error) {
      scope.abort(error);
      throw error;
    }
  }
}
