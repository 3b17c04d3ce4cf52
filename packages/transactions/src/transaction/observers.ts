import type { TransactionDriver, TransactionListener } from '../driver.interface.js';
import type { TransactionOutcome } from '../options/transaction-options.interface.js';
import { TooManyHooksError, UnsupportedOperationError } from '../transaction.errors.js';
import { channels, type TransactionHookMessage, type TransactionMessage } from './channels.js';
import type { Scope } from './scope.js';
import type { Attempt, Source } from './source.js';

/** A callback that waits for the end of a transaction. */
export interface Hook {
  readonly kind: TransactionHookMessage['kind'];
  readonly scope: Scope;
  readonly run: (outcome: TransactionOutcome, error: unknown) => unknown;
}

/** Runs work that follows a transaction. */
export interface Aftermath {
  /** Runs `work` in a lazy transaction of its own, and gives its error instead of throwing it. */
  runAfter(name: string, work: () => unknown, isSilent?: boolean): Promise<unknown>;
}

const AWAITED = { commit: 'committed', rollback: 'rolled-back' };

/** Those who are told of a transaction: its hooks, its driver's listener and the diagnostics channels. */
export class Observers {
  readonly message: TransactionMessage;
  /** The driver's listener, from when it has heard of the BEGIN until it has heard of the end. */
  listener: TransactionListener | undefined;
  /** `null` once the driver has offered none. */
  #offered: TransactionListener | null | undefined;
  #hooks: Hook[] | undefined;

  constructor(
    private readonly source: Source,
    private readonly attempt: Attempt,
    private readonly aftermath: Aftermath,
  ) {
    const { name, number = 1, options, adopted } = attempt;
    const { isolation, readOnly } = options;
    const begun = adopted !== undefined;
    this.message = {
      engine: source,
      name,
      attempt: number,
      isolation,
      readOnly,
      begun,
      outcome: undefined,
      error: undefined,
    };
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
    this.message.outcome = outcome;
    this.message.error = error;
    this.publish('end');
    return this.listener || this.#hooks ? this.#runCallbacks(outcome) : undefined;
  }

  /** Tells the listener that the database's transaction has ended. */
  async dismissListener(outcome: TransactionOutcome): Promise<void> {
    const { listener } = this;
    this.listener = undefined;
    if (!listener || outcome === 'unknown') return;
    await this.aftermath.runAfter(`The listener for the end of ${this.attempt.name}`, () => listener(outcome), true);
  }

  async #runCallbacks(ending: TransactionOutcome): Promise<void> {
    const transaction = this.message;
    if (this.listener) await this.dismissListener(ending);
    for (const { kind, scope, run } of this.#hooks ?? []) {
      const { undoing } = scope;
      const outcome = undoing ? 'rolled-back' : ending;
      if (kind !== 'complete' && AWAITED[kind] !== outcome) continue;
      const name = `The ${kind} hook of ${transaction.name}`;
      const error = await this.aftermath.runAfter(name, () => run(outcome, (undoing ?? transaction).error));
      if (channels.hook.hasSubscribers) channels.hook.publish({ transaction, kind, error });
    }
  }
}
