import { Lease } from '../connection/lease.js';
import { Mutex } from '../connection/mutex.js';
import type { ForeignTransaction, TransactionDriver, TransactionWatcher } from '../driver.interface.js';
import {
  AcquireTimeoutError,
  RollbackOnlyError,
  UnfinishedWorkError,
  UnsupportedOperationError,
} from '../transaction.errors.js';
import type { Hook } from '../transaction/hooks.js';
import { nest } from './join.js';
import { enterContext, type TransactionContext } from './context.js';
import { PlacedTransaction } from './placed-transaction.js';

const NAME = 'Transactions.adopt()';

const mutexes = new WeakMap<object, Mutex>();

/** The part of someone else's transaction that runs under this engine. */
export class AdoptedTransaction extends PlacedTransaction {
  #state: 'running' | 'succeeded' | 'failed' = 'running';

  constructor(
    base: TransactionContext,
    driver: TransactionDriver,
    readonly foreign: ForeignTransaction,
  ) {
    super(base, { name: NAME, options: { isolation: undefined, readOnly: false, timeout: undefined } });
    this.leased = new Lease(base.engine, driver, foreign.connection);
    this.hasBegun = true;
  }

  override get canBeFollowed(): boolean {
    return this.outcome !== undefined;
  }

  override async run<T>(work: () => T): Promise<Awaited<T>> {
    const mutex = await this.#takeTurn();
    try {
      this.foreign.watch?.(this.#watcher());
      // An owner that cannot be watched cannot be kept from committing, so failed work has to undo itself.
      const result = await (this.foreign.watch
        ? enterContext(this.context, work)
        : nest(this.context, this.root, {}, NAME, work));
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
      mutex.release();
    }
  }

  override addHook(hook: Hook): void {
    if (this.foreign.watch) return super.addHook(hook);
    throw new UnsupportedOperationError(
      'This driver cannot see the end of an adopted transaction, so a hook on it would never run.\n' +
        'Begin the transaction with Transactions.run() instead.',
    );
  }

  override allowsEarly(): boolean {
    return false;
  }

  override async open(): Promise<void> {
    if (this.source.onBegin) await this.prepare();
  }

  #watcher(): TransactionWatcher {
    return {
      confirm: () => {
        if (this.#state === 'failed') throw new RollbackOnlyError('its caller', NAME, this.error);
        if (this.#state === 'running') throw new UnfinishedWorkError('its caller', NAME);
      },
      rollingBack: () => this.abort(this.error),
      ended: async (outcome) => {
        this.outcome = outcome;
        await this.conclude();
      },
    };
  }

  async #takeTurn(): Promise<Mutex> {
    const { deadlines } = this;
    const mutex = mutexes.get(this.foreign.identity) ?? new Mutex();
    mutexes.set(this.foreign.identity, mutex);
    const explanation = 'Another call of Transactions.adopt() is still using it.';
    await mutex.acquire(
      deadlines,
      () => new AcquireTimeoutError('the adopted transaction', deadlines.limit, explanation),
    );
    return mutex;
  }
}
