import { ExecutionAbandonedError } from '../../../common/src/index.js';
import type { BeginOptions, DriverConnection, TransactionEvent } from '../driver.interface.js';
import type { IsolationLevel, TransactionOutcome } from '../options/transaction-options.interface.js';
import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  TooManyHooksError,
  TransactionAbortedError,
  TransactionTimeoutError,
} from '../transaction.errors.js';
import { channels, type TransactionMessage } from './channels.js';
import { allowsSendFirst, type SendFirst } from './first-statement.js';
import { enterFrame, type Frame, frameOf } from './frame.js';
import { type Hook, runAfter, runHooks } from './hooks.js';
import { Lease, type Send } from './lease.js';
import { logFailure } from './log.js';
import { Scope } from './scope.js';
import { withTimeout } from './timeout.js';

/** How many milliseconds a running statement gets to finish once nobody waits for its handler. */
const GRACE = 250;

/** One attempt at a transaction. It takes a connection with its first statement. */
export class Transaction {
  readonly root: Scope;
  readonly frame: Frame;
  outcome: TransactionOutcome | undefined;
  error: unknown;
  /** Whether the database has reported a deadlock or a serialization failure in it. */
  conflicted = false;
  /** For a driver's own use. */
  attachment: unknown;
  protected leased: Lease | undefined;
  #begun = false;
  #replica = false;
  #savepoints = 0;
  #hooks: Hook[] | undefined;
  #step: Scope | undefined;
  #listener: ((event: TransactionEvent) => unknown) | undefined;
  #message: TransactionMessage | undefined;

  constructor(
    base: Frame,
    readonly name: string,
    readonly options: BeginOptions,
    private readonly attempt = 1,
  ) {
    this.root = new Scope(this, name, undefined, (sendFirst) => this.open(sendFirst));
    const { suspended, declaration } = base;
    this.frame = frameOf(base.engine, base.tenancy, { scope: this.root, suspended, declaration });
  }

  get lease(): Lease {
    const { engine, tenancy } = this.frame;
    return (this.leased ??= new Lease(engine, engine.driverFor(tenancy)));
  }

  get holdsConnection(): boolean {
    return this.leased?.isHeld ?? false;
  }

  get isolation(): IsolationLevel {
    return this.options.isolation ?? this.lease.driver.defaultIsolation;
  }

  get message(): TransactionMessage {
    const { name, attempt, outcome, error } = this;
    const { isolation, readOnly } = this.options;
    this.#message ??= { engine: this.frame.engine, name, attempt, isolation, readOnly, begun: false };
    return Object.assign(this.#message, { begun: this.#begun, outcome, error });
  }

  /** Commits if `work` succeeds, rolls back if not, and runs the hooks. */
  async run<T>(work: () => T, replica: boolean): Promise<Awaited<T>> {
    const { timeout } = this.options;
    const started = timeout === undefined ? 0 : performance.now();
    this.#replica = replica;
    if (channels.start.hasSubscribers) channels.start.publish(this.message);
    try {
      const result = await (timeout === undefined ? enterFrame(this.frame, work) : this.#timed(work, timeout));
      const draining = this.root.seal();
      if (draining) await draining;
      if (this.#listener) await this.#notify('committing');
      if (this.#begun) await this.#commit(started);
      this.outcome = 'committed';
      return result;
    } catch (error) {
      this.error = error;
      if (this.outcome === undefined) await this.#rollBack(error);
      throw error;
    } finally {
      this.leased?.release(this.outcome === 'unknown');
      const concluding = this.conclude();
      if (concluding) await concluding;
    }
  }

  addHook(hook: Hook): void {
    const { maxHooks } = this.frame.engine;
    if ((this.#hooks ??= []).length >= maxHooks) throw new TooManyHooksError(this.name, maxHooks);
    this.#hooks.push(hook);
  }

  nextSavepoint(): string {
    return `nest_execution_${++this.#savepoints}`;
  }

  notice(error: unknown): void {
    this.conflicted ||= this.leased?.driver.classify(error) === 'conflict';
  }

  protected async open<T>(sendFirst?: SendFirst<T>): Promise<Send<T> | void> {
    const { lease, frame } = this;
    const { engine } = frame;
    engine.checkIsolation(lease.driver, this.options);
    await engine.acquire(lease, frame, this.#replica);
    if (this.root.undoing) return lease.release(false);
    const listener = lease.driver.listen?.(engine);
    const isPlain = !listener && !engine.onBegin && this.options.timeout === undefined;
    if (sendFirst && isPlain && allowsSendFirst(lease.driver)) return this.#withBegin(sendFirst);
    this.#begun = true;
    try {
      await lease.run((connection) => connection.begin(this.options));
    } catch (error) {
      lease.abandon(error as Error);
      throw error;
    }
    if (channels.begin.hasSubscribers) channels.begin.publish(this.message);
    if (engine.onBegin) await this.prepare();
    if (this.root.undoing || !listener) return;
    this.#listener = listener;
    await this.#notify('begun');
  }

  /** Runs `onBegin`. */
  protected async prepare(): Promise<void> {
    const { engine, tenancy } = this.frame;
    if (!this.root.undoing) await this.#runStep(() => engine.onBegin?.(engine, tenancy?.tenant));
  }

  /** Tells subscribers and hooks the outcome. */
  protected conclude(): Promise<void> | undefined {
    if (channels.end.hasSubscribers) channels.end.publish(this.message);
    return this.#listener || this.#hooks ? this.#runCallbacks() : undefined;
  }

  protected abort(error: unknown): void {
    this.root.abort(error);
    this.#step?.abort(error);
  }

  #withBegin<T>(sendFirst: SendFirst<T>): Send<T> {
    let accepted = false;
    const onBegun = (): void => {
      accepted = true;
      if (channels.begin.hasSubscribers) channels.begin.publish(this.message);
    };
    return (connection, lease) => {
      this.#begun = true;
      return sendFirst(connection, { options: this.options, onBegun }).catch((error: unknown) => {
        if (!accepted && lease.driver.classify(error) !== 'disconnected') lease.abandon(error as Error);
        throw error;
      });
    };
  }

  #timed<T>(work: () => T, timeout: number): T | Promise<T> {
    return withTimeout(
      () => enterFrame(this.frame, work),
      timeout,
      () => this.#expire(timeout),
    );
  }

  #expire(timeout: number): Error {
    const error = new TransactionTimeoutError(this.name, timeout);
    // The work may still be running, so it must not be started again.
    this.conflicted = false;
    if (this.leased?.isBusy) this.leased.abandon(error);
    return error;
  }

  #notify(event: TransactionEvent): Promise<void> {
    return this.#runStep(() => this.#listener?.(event));
  }

  /** Runs a callback whose statements go ahead of the queue, since the queue is waiting for it. */
  async #runStep(callback: () => unknown): Promise<void> {
    const scope = (this.#step = new Scope(this, this.name));
    try {
      await enterFrame({ ...this.frame, scope, declaration: undefined }, callback);
      await scope.seal();
    } catch (error) {
      scope.abort(error);
      throw error;
    }
  }

  async #commit(started: number): Promise<void> {
    const { lease, options } = this;
    const { timeout } = options;
    if (lease.broken) throw lease.broken;
    const left = timeout && Math.max(1, started + timeout - performance.now());
    const timer = left && setTimeout(() => this.#expire(timeout), left);
    let committed: boolean;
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
    const lease = this.leased;
    if (!lease || !this.#begun) return;
    const grace = error instanceof ExecutionAbandonedError ? setTimeout(() => lease.abandon(error), GRACE) : undefined;
    await lease.idle();
    clearTimeout(grace);
    if (this.#listener && !lease.broken) {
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

  async #runCallbacks(): Promise<void> {
    const { outcome } = this;
    if (this.#listener && outcome !== undefined && outcome !== 'unknown') {
      await runAfter(this, `The listener for the end of ${this.name}`, () => this.#listener?.(outcome));
    }
    if (this.#hooks) await runHooks(this, this.#hooks);
  }
}

function commit(connection: DriverConnection): Promise<boolean> {
  return connection.commit();
}
