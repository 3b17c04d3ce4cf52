import type { ForeignTransaction, TransactionDriver, TransactionWatcher } from '../driver.interface.js';
import type { TransactionOutcome } from '../options/transaction-options.interface.js';
import {
  AcquireTimeoutError,
  RollbackOnlyError,
  UnfinishedWorkError,
  UnsupportedOperationError,
} from '../transaction.errors.js';
import { enterFrame, type Frame } from './frame.js';
import type { Hook } from './hooks.js';
import { Lease } from './lease.js';
import { Savepoint } from './savepoint.js';
import { Transaction } from './transaction.js';
import { Turns } from './turns.js';

const NAME = 'Transactions.adopt()';

const turnsByTransaction = new WeakMap<object, Turns>();

/** The part of someone else's transaction that runs under this engine. */
export class AdoptedTransaction extends Transaction implements TransactionWatcher {
  #state: 'running' | 'succeeded' | 'failed' = 'running';

  constructor(
    base: Frame,
    driver: TransactionDriver,
    readonly foreign: ForeignTransaction,
  ) {
    super(base, NAME, { isolation: undefined, readOnly: false, timeout: undefined });
    this.leased = new Lease(base.engine, driver, foreign.connection);
  }

  override async run<T>(work: () => T): Promise<Awaited<T>> {
    const turns = await this.#takeTurn();
    try {
      this.foreign.watch?.(this);
      const result = await (this.foreign.watch ? enterFrame(this.frame, work) : this.#inSavepoint(work));
      await this.root.seal();
      this.#state = 'succeeded';
      return result;
    } catch (error) {
      this.#state = 'failed';
      this.error = error;
      this.abort(error);
      await this.lease.idle();
      throw error;
    } finally {
      turns.release();
    }
  }

  override addHook(hook: Hook): void {
    if (this.foreign.watch) return super.addHook(hook);
    throw new UnsupportedOperationError(
      'This driver cannot see the end of an adopted transaction, so a hook on it would never run.\n' +
        'Begin the transaction with Transactions.run() instead.',
    );
  }

  confirm(): void {
    if (this.#state === 'failed') throw new RollbackOnlyError('its caller', NAME, this.error);
    if (this.#state === 'running') throw new UnfinishedWorkError('its caller', NAME);
  }

  rollingBack(): void {
    this.abort(this.error);
  }

  async ended(outcome: TransactionOutcome): Promise<void> {
    this.outcome = outcome;
    await this.conclude();
  }

  protected override async open(): Promise<void> {
    if (this.frame.engine.onBegin) await this.prepare();
  }

  /** Its owner cannot be kept from committing, so failed work has to undo itself. */
  #inSavepoint<T>(work: () => T): Promise<Awaited<T>> {
    const scope = new Savepoint(this.root, NAME);
    return scope.run(() => enterFrame({ ...this.frame, scope }, work));
  }

  async #takeTurn(): Promise<Turns> {
    const { deadlines } = this.frame.engine;
    const turns = turnsByTransaction.get(this.foreign.identity) ?? new Turns();
    turnsByTransaction.set(this.foreign.identity, turns);
    const explanation = 'Another call of Transactions.adopt() is still using it.';
    await turns.take(deadlines, () => new AcquireTimeoutError('the adopted transaction', deadlines.limit, explanation));
    return turns;
  }
}
