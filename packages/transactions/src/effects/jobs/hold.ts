import { logFailure } from '../../log.js';
import { currentContexts } from '../../propagation/context.js';
import { withTimeout } from '../../transaction/scopes/timeout.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import type { Transaction } from '../../transaction/transaction.js';
import { TransactionEndedError } from '../../transaction.errors.js';
import { currentScopes, isLost, isUndecided, outcomeOf } from '../awaited-scopes.js';
import { HeldJobError } from './held-job.error.js';

const backlogs = new WeakMap<Transaction, Backlog>();

/** The scopes whose commit a job that is added now has to wait for. */
export function scopesHoldingJobs(): Scope<Transaction>[] {
  return currentScopes().filter(({ transaction }) => {
    // The owner of an adopted transaction writes without the engine seeing it.
    const hasWritten = transaction.writes > 0 || transaction.attempt.adopted !== undefined;
    return hasWritten && transaction.source.options.jobs === 'after-commit' && transaction.outcome !== 'committed';
  });
}

/** One call to Redis that waits for the commit of some scopes. */
export class Hold {
  readonly #settled: Promise<{ error: unknown } | undefined>;
  #settle!: (failure?: { error: unknown }) => void;

  constructor(
    private readonly scopes: readonly Scope<Transaction>[],
    private readonly jobs: string,
    private readonly send: () => Promise<unknown>,
  ) {
    const lost = scopes.find(isLost);
    if (lost) throw new TransactionEndedError(lost.name, `the job ${jobs}`);
    this.#settled = new Promise((resolve) => (this.#settle = resolve));
    this.#joinBacklog();
  }

  /** Holds `send` behind this call. It is dropped with this call, or with the savepoint that is current now. */
  followWith(send: () => Promise<unknown>): void {
    const own = currentScopes().filter((scope) => this.#waitsFor(scope.transaction));
    new Hold([...own, ...this.scopes], this.jobs, send);
  }

  /** Whether a transaction has yet to decide about it. */
  get isUndecided(): boolean {
    return this.scopes.some(isUndecided) && !this.scopes.some(isLost);
  }

  /** Resolves once Redis has the jobs. It refuses a caller that the commit would be waiting for. */
  async sent(): Promise<void> {
    const lost = this.scopes.find(isLost);
    if (lost) throw new HeldJobError(this.jobs, lost.name, true);
    const open = this.scopes.find(isUndecided)?.transaction;
    if (open) {
      const refusal = (): Error => new HeldJobError(this.jobs, open.name, false);
      const around = currentContexts()?.flatMap(({ scope, suspended }) => [scope?.transaction, ...suspended]) ?? [];
      if (around.some((transaction) => this.#waitsFor(transaction))) throw refusal();
      // The transaction may be waiting for this caller in a way that cannot be seen from here.
      await withTimeout(() => open.ended(), open.source.deadlines.limit, refusal);
      return await this.sent();
    }
    // The caller may be a hook that runs ahead of the one that sends the jobs.
    for (const { transaction } of this.scopes) await backlogs.get(transaction)?.send();
    const failure = await this.#settled;
    if (failure) throw failure.error;
  }

  /** Called as one of its transactions has ended. It never rejects, so that the other jobs still go. */
  async proceed(): Promise<void> {
    const lost = this.scopes.find(isLost);
    if (!lost && this.#joinBacklog()) return;
    try {
      if (lost) throw new HeldJobError(this.jobs, lost.name, true);
      await this.send();
      this.#settle();
    } catch (error) {
      this.#settle({ error });
      if (!lost) logFailure(`The job ${this.jobs} could not be sent after the commit. The commit stands.`, error);
      else if (outcomeOf(lost) === 'unknown') {
        logFailure(`The job ${this.jobs} was dropped, though ${lost.name} may have committed.`, lost.transaction.error);
      }
    }
  }

  #waitsFor(transaction: unknown): boolean {
    return this.scopes.some((scope) => scope.transaction === transaction && isUndecided(scope));
  }

  #joinBacklog(): boolean {
    const transaction = this.scopes.find(isUndecided)?.transaction;
    if (!transaction) return false;
    if (!backlogs.has(transaction)) backlogs.set(transaction, new Backlog(transaction));
    backlogs.get(transaction)?.holds.push(this);
    return true;
  }
}

/** All that one transaction holds back. It takes one hook, so a loop that adds many jobs is not stopped by `maxHooks`. */
class Backlog {
  readonly holds: Hold[] = [];
  #sending: Promise<void> | undefined;

  constructor(transaction: Transaction) {
    transaction.addHook({ kind: 'complete', scope: transaction.root, name: 'sendHeldJobs', run: () => this.send() });
  }

  send(): Promise<void> {
    return (this.#sending ??= this.#sendInOrder());
  }

  async #sendInOrder(): Promise<void> {
    for (const hold of this.holds.splice(0)) await hold.proceed();
  }
}
