import { ExecutionAbandonedError } from '../../../common/src/index.js';
import { Catalog } from '../connection/catalog.js';
import type { Lease, LeaseRequest } from '../connection/lease.js';
import type { TransactionEvent } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ErrorClass, TransactionOutcome } from '../options/transaction-options.interface.js';
import { CommitOutcomeUnknownError, TransactionEndedError, TransactionTimeoutError } from '../transaction.errors.js';
import { EarlyReads } from './early-reads.js';
import { sendBegin, sendCommit, sendRollback, sendSettings } from './sending/control.js';
import type { Extent } from './sending/footprint.js';
import { HeldConnection } from './sending/held-connection.js';
import { checkIsolation, Isolation } from './isolation.js';
import { type Aftermath, type Hook, Observers } from './observers.js';
import { isFinal, move, type Phase } from './phase.js';
import { RootScope, type RootTransaction } from './scopes/root-scope.js';
import { Scope } from './scopes/scope.js';
import type { Attempt, OwnModes, Predecessor, Source, Surroundings } from './source.js';
import { withTimeout } from './scopes/timeout.js';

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
  readonly options: Attempt['options'];
  readonly source: Source;
  readonly root: RootScope<Transaction>;
  readonly connection: HeldConnection;
  readonly isolation: Isolation;
  readonly earlyReads: EarlyReads;
  readonly observers: Observers;
  /** What its work threw. */
  error: unknown;
  /** Whether the database has reported a deadlock or a serialization failure since the latest BEGIN. */
  conflicted = false;
  /** For a handler's transaction: whether a starved pool may drop it. */
  isUnwanted: (() => boolean) | undefined;
  /** For a driver's own use. */
  attachment: unknown;
  #phase: Phase = 'not-begun';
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
    this.connection = new HeldConnection(surroundings, attempt);
    this.isolation = new Isolation(attempt);
    this.earlyReads = new EarlyReads(this);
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
    return this.connection.footprint.writes;
  }

  /** Whether the database's transaction may end before the work does, so long as it has changed nothing. */
  get mayEndEarly(): boolean {
    return !this.attempt.isOwn && !this.attempt.adopted && !this.isolation.protectsReads(this.lease.driver);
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

  /** With `transaction`, the connection is the one on which it begins. */
  leaseRequest(replica: boolean, transaction?: this): LeaseRequest {
    const { name, isUnwanted, connection: progress } = this;
    const { suspended, pin } = this.surroundings;
    return { name, suspended, replica, pin, transaction, progress, usage: this.observers.usage, isUnwanted };
  }

  /** Commits if `work` succeeds, rolls back if not, and runs the hooks. */
  async run<T>(work: () => T): Promise<Awaited<T>> {
    const { options, attempt, root } = this;
    const due = options.timeout && performance.now() + options.timeout;
    let outcome: TransactionOutcome | undefined;
    if (!attempt.isAftermath) this.observers.start();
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
      const unlocking = this.connection.releaseLocks();
      if (unlocking) await unlocking;
      const concluding = this.#finish(outcome as TransactionOutcome);
      if (concluding) await concluding;
    }
  }

  /** From not begun to open, for the statement `sql`. The caller has the turn of the root scope. */
  async begin(sql: string, own?: OwnModes): Promise<void> {
    const { attempt, observers, connection, source } = this;
    const { tenancy } = this.surroundings;
    this.#move('beginning');
    observers.start();
    let sending: Promise<unknown> | undefined;
    try {
      const { lease } = this;
      const replica = this.isolation.usesReplica(lease.driver, own?.isolation);
      const catalog = Catalog.of(lease.driver, replica);
      if (attempt.follows) await this.#follow(attempt.follows);
      if (lease.broken) throw lease.broken;
      if (!lease.isHeld) await lease.acquire(this.leaseRequest(replica, this));
      if (!catalog.isolation && catalog.canAsk !== false && !attempt.adopted) await catalog.askOn(lease, []);
      if (!this.root.undoing) sending = this.#sendBegin(own);
    } finally {
      // A rollback does not wait for a transaction that is still asking for its connection.
      if (!sending) this.#forgetBegin();
    }
    if (!sending) return;
    await sending;
    observers.begun(connection, sql);
    if (source.runsOnBegin(tenancy) && !this.root.undoing) await this.#runStep(() => source.onBegin?.(tenancy?.tenant));
    connection.footprint.forgetState();
    observers.listener = this.root.undoing || attempt.adopted ? undefined : observers.listenerOf(this.lease.driver);
    if (observers.listener) await this.#notify('begun');
  }

  /**
   * From open back to not begun, for a transaction that holds nothing which must be kept. The caller has the turn of
   * the root scope. Unless it `isReadOnly`, it stays open if its listener writes when it hears of the commit.
   */
  async restart(ending: 'committed' | 'rolled-back', isReadOnly = false): Promise<void> {
    const { observers, name, writes } = this;
    if (this.#phase !== 'open') return;
    if (ending === 'committed' && observers.listener) await this.#notify('committing');
    if (this.root.undoing || (this.writes !== writes && !isReadOnly)) return;
    const { lease } = this;
    let outcome: TransactionOutcome = 'rolled-back';
    this.#move('restarting');
    try {
      if (ending === 'committed') await sendCommit(this.source, lease, name);
      else await this.#rollBack(lease);
      outcome = ending;
    } catch (error) {
      this.notice(error);
      if (error instanceof CommitOutcomeUnknownError) lease.abandon(error);
      else if (this.phase === 'restarting') await sendRollback(lease, name);
      throw error;
    } finally {
      if (this.phase === 'restarting') {
        this.#forgetBegin();
        if (observers.listener) await observers.dismissListener(outcome);
      }
    }
  }

  /** Restarts it, if it has changed nothing and its statements go no further than `extent`. */
  async endIfUnchanged(extent: Extent): Promise<void> {
    if (this.#phase === 'open' && (await this.connection.isUnchanged(extent))) await this.restart('committed');
  }

  /** Takes no more work, and refuses the statements that still wait. */
  abort(error: unknown): void {
    this.root.abort(error);
    this.#step?.abort(error);
  }

  /** Stops what is running for `scope`, since the rollback would otherwise wait for it. */
  cutShort(scope: Scope, reason: Error): void {
    if (scope.isSending) this.lease.abandon(reason);
    if (scope === this.root) this.earlyReads.abandon(reason);
  }

  /** For an adopted transaction, whose owner has ended it. */
  async endedElsewhere(outcome: TransactionOutcome): Promise<void> {
    if (outcome === 'rolled-back') this.#move('rolling-back');
    else if (this.#phase === 'open') this.#move('committing');
    await this.#finish(outcome);
  }

  #move(to: Phase): void {
    this.#phase = move(this.#phase, to);
  }

  #sendBegin(own: OwnModes | undefined): Promise<unknown> {
    const { lease, options, source, attempt } = this;
    const { tenancy } = this.surroundings;
    const settings = source.settingsFor(tenancy);
    const isolation = attempt.adopted ? undefined : this.isolation.begin(lease.driver, own);
    checkIsolation(source.dataSource, lease.driver, isolation);
    this.#move('open');
    this.conflicted = false;
    if (attempt.adopted) return sendSettings(lease, settings);
    const readOnly = options.readOnly || own?.readOnly === true;
    return sendBegin(lease, { ...options, ...own, ...(settings && { settings }), isolation, readOnly });
  }

  #forgetBegin(): void {
    if (this.outcome) return this.connection.release(false);
    this.observers.stopWatching();
    this.connection.reset();
    this.isolation.current = undefined;
    this.#move('not-begun');
  }

  #commit(due: number | undefined): Promise<void> {
    const { lease } = this;
    if (lease.broken) throw lease.broken;
    this.connection.refuseUnlessInTransaction();
    this.#move('committing');
    const timer = due && setTimeout(() => this.#expire(), Math.max(1, due - performance.now()));
    const committing = sendCommit(this.source, lease, this.name);
    return timer ? committing.finally(() => clearTimeout(timer)) : committing;
  }

  /** Rolls back, unless the COMMIT has got no answer. */
  async #endAfter(error: unknown): Promise<TransactionOutcome> {
    const { earlyReads } = this;
    const from = this.#phase;
    if (from === 'committing' && error instanceof CommitOutcomeUnknownError) return 'unknown';
    if (from === 'committing') this.notice(error);
    this.abort(error);
    this.#move('rolling-back');
    const isAbandoned = error instanceof ExecutionAbandonedError;
    if (earlyReads.isReading) void earlyReads.limit();
    if (isAbandoned && earlyReads.isReading) setTimeout(() => earlyReads.abandon(error), GRACE).unref();
    if (!this.holdsConnection) return 'rolled-back';
    const { lease } = this;
    const grace = isAbandoned ? setTimeout(() => lease.abandon(error), GRACE) : undefined;
    await lease.idle();
    clearTimeout(grace);
    this.connection.noteRollback();
    if (from !== 'not-begun' && from !== 'beginning') await this.#rollBack(lease);
    return 'rolled-back';
  }

  /** It gives way if the phase moves on meanwhile, as another rollback has then taken over. */
  async #rollBack(lease: Lease): Promise<void> {
    const phase = this.#phase;
    if (lease.isBusy) await lease.idle();
    if (this.observers.listener && !lease.broken && this.#phase === phase) {
      await this.#notify('rolling-back').catch((failure) => logFailure('A listener for rollbacks failed.', failure));
      await lease.idle();
    }
    if (this.#phase !== phase) return;
    this.connection.noteRollback();
    await sendRollback(lease, this.name);
  }

  /** Gives the connection back, and tells late work, subscribers and hooks the outcome. */
  #finish(outcome: TransactionOutcome): Promise<void> | undefined {
    this.connection.release(outcome === 'unknown');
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
    this.earlyReads.abandon(error);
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
