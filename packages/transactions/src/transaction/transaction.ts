import { ExecutionAbandonedError } from '../../../common/src/index.js';
import type { BeginOptions, DriverConnection, TransactionEvent, TransactionListener } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ErrorClass, TransactionOutcome } from '../options/transaction-options.interface.js';
import type { Statement } from '../sql/statement.js';
import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  TooManyHooksError,
  TransactionAbortedError,
  TransactionEndedError,
  TransactionTimeoutError,
} from '../transaction.errors.js';
import { channels, type TransactionMessage } from './channels.js';
import { DatabaseTransaction } from './database-transaction.js';
import { type Hook, runHooks } from './hooks.js';
import { RootScope, type RootOwner } from './root-scope.js';
import { Scope } from './scope.js';
import type { Source, Surroundings } from './source.js';
import { withTimeout } from './timeout.js';

/** How many milliseconds a running statement gets to finish once nobody waits for its handler. */
const GRACE = 250;

/** All that sets one attempt at a transaction apart. */
export interface Attempt {
  readonly name: string;
  readonly options: BeginOptions;
  readonly number?: number;
  readonly replica?: boolean;
  readonly commitOn?: readonly ErrorClass[];
  /** The transaction whose late work this is, and which must commit first. */
  readonly follows?: Transaction;
  /** Whether the driver's listener is kept from hearing of it, as it is that listener's own work. */
  readonly isSilent?: boolean;
}

export function isAnyOf(error: unknown, classes: readonly ErrorClass[] | undefined): boolean {
  return classes?.some((type) => error instanceof type) ?? false;
}

/** The life of one attempt at a transaction. How code comes to run in it is left to a subclass. */
export abstract class Transaction extends DatabaseTransaction implements RootOwner {
  readonly root: RootScope<Transaction>;
  outcome: TransactionOutcome | undefined;
  error: unknown;
  #hooks: Hook[] | undefined;
  #step: Scope<Transaction> | undefined;
  /** `null` once the driver has given none. */
  #listener: TransactionListener | null | undefined;
  #isHeard = false;
  #message: TransactionMessage | undefined;
  #waiting: (() => void)[] | undefined;
  #isOver = false;

  constructor(
    surroundings: Surroundings,
    readonly attempt: Attempt,
  ) {
    super(surroundings, attempt.name, attempt.options, attempt.replica ?? false);
    this.root = new RootScope<Transaction>(this, attempt.name);
  }

  /** Calls `work` so that its statements go to `scope`. */
  protected abstract enter<T>(scope: Scope<Transaction>, work: () => T): T;

  /** Runs `work` in a lazy transaction of its own, and gives its error instead of throwing it. */
  protected abstract runAfter(name: string, work: () => unknown, isSilent?: boolean): Promise<unknown>;

  get message(): TransactionMessage {
    const { name, outcome, error } = this;
    const { isolation, readOnly } = this.options;
    const attempt = this.attempt.number ?? 1;
    this.#message ??= { engine: this.source, name, attempt, isolation, readOnly, begun: false };
    return Object.assign(this.#message, { begun: this.hasBegun, outcome, error });
  }

  get source(): Source {
    return this.surroundings.engine;
  }

  /** Whether it can still begin at a stricter level. */
  get canRaise(): boolean {
    return !this.hasBegun;
  }

  /** Whether late work can wait for its outcome. */
  get canBeFollowed(): boolean {
    return true;
  }

  /** Resolves once its outcome is known and its connection is released. Gives nothing if that is so already. */
  ended(): Promise<void> | undefined {
    return this.#isOver ? undefined : new Promise((resolve) => (this.#waiting ??= []).push(resolve));
  }

  /** Commits if `work` succeeds, rolls back if not, and runs the hooks. */
  async run<T>(work: () => T): Promise<Awaited<T>> {
    const { timeout } = this.options;
    const started = timeout === undefined ? 0 : performance.now();
    if (channels.start.hasSubscribers) channels.start.publish(this.message);
    try {
      let result: Awaited<T> | undefined;
      let kept: { error: unknown } | undefined;
      try {
        result = await (timeout === undefined
          ? this.enter(this.root, work)
          : this.#timed(() => this.enter(this.root, work), timeout));
      } catch (error) {
        if (this.root.undoing || !isAnyOf(error, this.attempt.commitOn)) throw error;
        kept = { error };
      }
      const draining = this.root.seal();
      if (draining)
        await (timeout === undefined ? draining : this.#timed(() => draining, started + timeout - performance.now()));
      if (this.attempt.follows) await this.#follow(this.attempt.follows);
      if (this.#isHeard) await this.#notify('committing');
      if (this.hasBegun) await this.#commit(started);
      this.outcome = 'committed';
      if (kept) throw kept.error;
      return result as Awaited<T>;
    } catch (error) {
      this.error = error;
      if (this.outcome === undefined) await this.#rollBack(error);
      throw error;
    } finally {
      this.disconnect(this.outcome === 'committed', this.outcome === 'unknown');
      const concluding = this.conclude();
      if (concluding) await concluding;
    }
  }

  addHook(hook: Hook): void {
    const { maxHooks = 1000 } = this.source.options;
    if ((this.#hooks ??= []).length >= maxHooks) throw new TooManyHooksError(this.name, maxHooks);
    this.#hooks.push(hook);
  }

  /** Stops what is running for `scope`, since the rollback would otherwise wait for it. */
  cutShort(scope: Scope, reason: Error): void {
    if (scope.isSending) this.lease.abandon(reason);
    if (scope === this.root) this.root.abandonReads(reason);
  }

  /** Whether `statement` is not already known to begin it. */
  mayReadEarly(statement: Statement): boolean {
    if (this.source.onBegin || this.attempt.follows || this.isUnobservable(statement) === false) return false;
    return this.#listen() === null || this.#listener?.passive === true;
  }

  allowsEarly(statement: Statement): boolean | Promise<boolean> {
    if (!this.mayReadEarly(statement)) return false;
    // A rollback does not wait for a transaction that is still asking for its connection.
    return (
      this.isUnobservable(statement) ??
      this.askAbout(statement).finally(() => this.#isOver && this.lease.release(false))
    );
  }

  async open(sql: string): Promise<void> {
    if (this.attempt.follows) await this.#follow(this.attempt.follows);
    await this.connect();
    const { lease } = this;
    if (this.root.undoing) return lease.release(false);
    const listener = this.#listen();
    await this.begin(sql);
    if (channels.begin.hasSubscribers) this.#announceBegin();
    if (this.source.onBegin) await this.prepare();
    if (this.root.undoing || !listener) return;
    this.#isHeard = true;
    await this.#notify('begun');
  }

  /** Runs `onBegin`. */
  protected async prepare(): Promise<void> {
    const { engine, tenancy } = this.surroundings;
    if (!this.root.undoing) await this.#runStep(() => engine.onBegin?.(tenancy?.tenant));
  }

  /** Tells late work, subscribers and hooks the outcome. */
  protected conclude(): Promise<void> | undefined {
    this.#isOver = true;
    if (this.#waiting) for (const wake of this.#waiting.splice(0)) wake();
    if (channels.end.hasSubscribers) channels.end.publish(this.message);
    return this.#isHeard || this.#hooks ? this.#runCallbacks() : undefined;
  }

  protected abort(error: unknown): void {
    this.root.abort(error);
    this.#step?.abort(error);
  }

  #listen(): TransactionListener | null {
    if (this.#listener !== undefined) return this.#listener;
    const { isSilent } = this.attempt;
    const listen = (): TransactionListener | undefined => this.lease.driver.listen?.(this.source);
    return (this.#listener = (isSilent ? null : listen()) ?? null);
  }

  #announceBegin(): void {
    const announce = (): void => channels.begin.publish(this.message);
    const { connection } = this.lease;
    if (connection?.whenBegun) connection.whenBegun(announce);
    else announce();
  }

  async #follow(earlier: Transaction): Promise<void> {
    await earlier.ended();
    if (earlier.outcome !== 'committed') throw new TransactionEndedError(earlier.name, this.name);
  }

  #timed<T>(work: () => T, left: number): T | Promise<T> {
    return withTimeout(work, left, () => this.#expire());
  }

  #expire(): Error {
    const error = new TransactionTimeoutError(this.name, this.options.timeout as number);
    // The work may still be running, so it must be neither kept nor started again.
    this.conflicted = false;
    if (!this.root.hasEnded) this.abort(error);
    if (this.leased?.isBusy) this.leased.abandon(error);
    this.root.abandonReads(error);
    return error;
  }

  #notify(event: TransactionEvent): Promise<void> {
    return this.#runStep(() => this.#listener?.(event));
  }

  /** Runs a callback whose statements go ahead of the queue, since the queue is waiting for it. */
  async #runStep(callback: () => unknown): Promise<void> {
    const scope = (this.#step = new Scope<Transaction>(this, this.name));
    try {
      await this.enter(scope, callback);
      await scope.seal();
    } catch (error) {
      scope.abort(error);
      throw error;
    }
  }

  async #commit(started: number): Promise<void> {
    const { lease } = this;
    const { timeout } = this.options;
    if (lease.broken) throw lease.broken;
    this.refuseIfNotOpen();
    const timer = timeout && setTimeout(() => this.#expire(), Math.max(1, started + timeout - performance.now()));
    let committed: boolean;
    lease.isCommitting = true;
    try {
      committed = await lease.run(commit);
    } catch (error) {
      const kind = lease.broken ? 'other' : lease.driver.classify(error);
      this.notice(error);
      if (kind === 'conflict' || kind === 'rejected') throw error;
      this.outcome = 'unknown';
      throw new CommitOutcomeUnknownError(this.name, error instanceof ConnectionLostError ? error.cause : error);
    } finally {
      if (timer) clearTimeout(timer);
    }
    if (!committed)
      throw new TransactionAbortedError(this.name, 'a statement sent directly on its connection', undefined);
  }

  async #rollBack(error: unknown): Promise<void> {
    this.abort(error);
    this.outcome = 'rolled-back';
    const isAbandoned = error instanceof ExecutionAbandonedError;
    if (isAbandoned && this.root.isReading) setTimeout(() => this.root.abandonReads(error), GRACE).unref();
    const lease = this.leased;
    if (!lease?.isHeld) return;
    const grace = isAbandoned ? setTimeout(() => lease.abandon(error), GRACE) : undefined;
    await lease.idle();
    clearTimeout(grace);
    if (this.#isHeard && !lease.broken) {
      await this.#notify('rolling-back').catch((failure) => logFailure('A listener for rollbacks failed.', failure));
      await lease.idle();
    }
    if (lease.broken || !this.hasBegun) return;
    try {
      await this.sendRollback();
    } catch (failure) {
      lease.abandon(failure as Error);
      logFailure(`Could not roll back ${this.name}. Its connection was discarded, which has the same effect.`, failure);
    }
  }

  async #runCallbacks(): Promise<void> {
    const { outcome } = this;
    if (this.#isHeard && outcome !== undefined && outcome !== 'unknown') {
      await this.runAfter(`The listener for the end of ${this.name}`, () => this.#listener?.(outcome), true);
    }
    if (this.#hooks) await runHooks(this.message, this.#hooks, (name, work) => this.runAfter(name, work));
  }
}

function commit(connection: DriverConnection): Promise<boolean> {
  return connection.commit();
}
