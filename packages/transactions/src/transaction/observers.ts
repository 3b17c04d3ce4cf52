import type { Usage } from '../connection/lease.js';
import type { TransactionDriver, TransactionListener } from '../driver.interface.js';
import { logWarning } from '../log.js';
import type { TransactionOutcome } from '../options/transaction-options.interface.js';
import { TooManyHooksError, UnsupportedOperationError } from '../transaction.errors.js';
import { channels, type TransactionHookMessage, type TransactionMessage } from './channels.js';
import type { HeldConnection } from './sending/held-connection.js';
import { HoldWarning } from './sending/hold-warning.js';
import type { Scope } from './scopes/scope.js';
import type { Attempt, Source } from './source.js';

/** A callback that waits for the end of a transaction. */
export interface Hook {
  readonly kind: TransactionHookMessage['kind'];
  readonly scope: Scope;
  readonly run: (outcome: TransactionOutcome, error: unknown) => unknown;
  /** What a warning calls it, if not by the name of `run`. */
  readonly name?: string;
}

/** Runs work that follows a transaction. */
export interface Aftermath {
  /** Runs `work` in a lazy transaction of its own, and gives its error instead of throwing it. */
  runAfter(name: string, work: () => unknown, isSilent?: boolean): Promise<unknown>;
}

const AWAITED = { commit: 'committed', rollback: 'rolled-back' };

/** Those who are told of a transaction: its hooks, its driver's listener, the log and the diagnostics channels. */
export class Observers {
  readonly message: TransactionMessage;
  readonly usage: Usage = { wait: 0, held: 0 };
  /** The driver's listener, from when it has heard of the BEGIN until it has heard of the end. */
  listener: TransactionListener | undefined;
  /** `null` once the driver has offered none. */
  #offered: TransactionListener | null | undefined;
  #hooks: Hook[] | undefined;
  #startedAt: number | undefined;
  #warning: HoldWarning | undefined;

  constructor(
    private readonly source: Source,
    private readonly attempt: Attempt,
    private readonly aftermath: Aftermath,
  ) {
    const { name, number = 1, options, adopted } = attempt;
    const { isolation, readOnly } = options;
    this.message = { engine: source, name, attempt: number, isolation, readOnly, begun: adopted !== undefined };
    if (adopted) this.#startedAt = performance.now();
  }

  /** Makes it count as a transaction, unless it does already. */
  start(): void {
    if (this.#startedAt !== undefined) return;
    this.#startedAt = performance.now();
    this.publish('start');
  }

  /** Hears that BEGIN has been sent for the statement `sql`. */
  begun(held: HeldConnection, sql: string): void {
    const { source, attempt, message } = this;
    const isAgain = message.begun;
    message.begun = true;
    held.noteProgress();
    if (attempt.adopted) return;
    if (source.idleDeadlines && held.isHeld)
      this.#warning = new HoldWarning(source, source.idleDeadlines, held, attempt.name, sql);
    if (isAgain || !channels.begin.hasSubscribers) return;
    const { connection } = held.lease;
    if (connection?.whenBegun) connection.whenBegun(() => this.publish('begin'));
    else this.publish('begin');
  }

  stopWatching(): void {
    this.#warning?.cancel();
  }

  publish(event: 'start' | 'begin' | 'end' | 'retry'): void {
    if (channels[event].hasSubscribers) channels[event].publish(this.message);
  }

  /** The listener that `driver` has for this transaction, if any. */
  listenerOf(driver: TransactionDriver): TransactionListener | undefined {
    if (this.#offered === undefined) this.#offered = (!this.attempt.isSilent && driver.listen?.(this.source)) || null;
    return this.#offered ?? undefined;
  }

  addHook(hook: Hook): void {
    const { maxHooks = 1000 } = this.source.options;
    if (this.attempt.adopted?.isWatched === false) {
      throw new UnsupportedOperationError(
        'This driver cannot see the end of an adopted transaction, so a hook on it would never run.\n' +
          'Begin the transaction with Transactions.run() instead.',
      );
    }
    if ((this.#hooks ??= []).length >= maxHooks) throw new TooManyHooksError(this.attempt.name, maxHooks);
    this.#hooks.push(hook);
  }

  /** Tells all of them the outcome. Gives nothing if there is nobody to wait for. */
  conclude(outcome: TransactionOutcome, error: unknown): Promise<void> | undefined {
    const { message, usage } = this;
    this.stopWatching();
    message.outcome = outcome;
    message.error = error;
    if (this.#startedAt !== undefined && channels.end.hasSubscribers) {
      channels.end.publish(Object.assign(message, usage, { duration: performance.now() - this.#startedAt }));
    }
    return this.listener || this.#hooks ? this.#awaitCallbacks(outcome) : undefined;
  }

  /** Tells the listener that the database's transaction has ended. */
  async dismissListener(outcome: TransactionOutcome): Promise<void> {
    const { listener } = this;
    this.listener = undefined;
    if (!listener || outcome === 'unknown') return;
    await this.aftermath.runAfter(`The listener for the end of ${this.attempt.name}`, () => listener(outcome), true);
  }

  /** After `hookTimeout` the caller goes on, and so do the hooks. */
  #awaitCallbacks(outcome: TransactionOutcome): Promise<void> {
    const { runningHooks, options } = this.source;
    const { name, hookTimeout = options.hookTimeout } = this.attempt;
    const current = { name: 'a subscriber' };
    const running = this.#runCallbacks(outcome, current).finally(() => runningHooks.delete(running));
    runningHooks.add(running);
    if (hookTimeout === undefined) return running;
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        logWarning(
          `${name} has stopped waiting for its hooks after ${hookTimeout} ms (hookTimeout). They keep running, and the current one is ${current.name}.`,
        );
        resolve();
      }, hookTimeout);
      void running.then(resolve).finally(() => clearTimeout(timer));
    });
  }

  async #runCallbacks(ending: TransactionOutcome, current: { name: string }): Promise<void> {
    const transaction = this.message;
    if (this.listener) await this.dismissListener(ending);
    for (const { kind, scope, run, name = run.name } of this.#hooks ?? []) {
      const { undoing } = scope;
      const outcome = undoing ? 'rolled-back' : ending;
      if (kind !== 'complete' && AWAITED[kind] !== outcome) continue;
      current.name = `the ${kind} hook ${name && name !== 'run' ? `${name} ` : ''}of ${transaction.name}`;
      const stopTiming = this.#warnIfSlow(current.name);
      const work = (): unknown => run(outcome, (undoing ?? transaction).error);
      const error = await this.aftermath.runAfter(`The ${kind} hook of ${transaction.name}`, work);
      stopTiming?.();
      if (channels.hook.hasSubscribers) channels.hook.publish({ transaction, kind, error });
    }
  }

  #warnIfSlow(hook: string): (() => void) | undefined {
    const { source } = this;
    const limit = source.idleDeadlines?.limit;
    if (limit === undefined) return undefined;
    const fix = 'The reply waits for hooks. Set hookTimeout, or start slow work with Transactions.detach().';
    const warn = (): void => source.warnOnce(`slow ${hook}`, `After ${limit} ms, ${hook} is still running.\n${fix}`);
    const timer = setTimeout(warn, limit).unref();
    return () => clearTimeout(timer);
  }
}
