import { Deadlines, type Engine, Lease, Turns } from '../../../transactions/src/extension.js';
import type { DriverConnection, TransactionDriver } from '../../../transactions/src/index.js';
import { type Imitation, imitationFor } from './imitation.js';
import { Loan, type Lender } from './loan.js';
import { TestTransactionError, WITHOUT_HELPER } from './test-transaction.error.js';

let isConnecting = false;

/** Whether the running code is a test transaction that asks a pool for its one real connection. */
export function isOwnRequest(): boolean {
  return isConnecting;
}

/** The real transaction of a test on one database. Its connection is lent to one user at a time. */
export class SharedConnection implements Lender {
  readonly #turns = new Turns();
  readonly #deadlines: Deadlines;
  #real: { lease: Lease; connection: DriverConnection; imitation: Imitation } | undefined;
  #loan: Loan | undefined;
  #isClosed = false;

  constructor(
    readonly engine: Engine,
    readonly driver: TransactionDriver,
    private readonly report: (error: Error) => void,
  ) {
    // Just ahead of the engine's own limit, whose error would blame the pool.
    this.#deadlines = new Deadlines(engine.deadlines.limit * 0.9);
  }

  /** Resolves once all who have asked for the connection are done with it. */
  async idle(): Promise<void> {
    await this.#turns.takeEventually();
    this.#turns.release();
  }

  get isIdle(): boolean {
    return this.#turns.isFree;
  }

  /** The error for something that cannot be imitated. It fails the test too, since the application may swallow it. */
  refusal(problem: string, fix: string, cause?: unknown): Error {
    const error = new TestTransactionError(this.engine.dataSource, problem, fix, cause);
    this.report(error);
    return error;
  }

  /** Waits for the connection, and gives it in a savepoint of its own. */
  async borrow(onLost: (cause: unknown) => void): Promise<DriverConnection> {
    const holder = this.engine.place.suspended.find((transaction) => transaction.holdsConnection);
    if (holder) {
      throw this.refusal(
        `has one connection, and ${holder.name} holds it while a REQUIRES_NEW or NOT_SUPPORTED block asks for another`,
        `Such a block must outlast the rollback of its caller, so ${WITHOUT_HELPER}.`,
      );
    }
    await this.#turns.take(this.#deadlines, () =>
      this.refusal(
        `has one connection, and it did not come free within acquireTimeout (${this.engine.deadlines.limit} ms)`,
        `Transactions take turns on it. If one waits for another, ${WITHOUT_HELPER}.`,
      ),
    );
    try {
      if (this.#isClosed) throw this.refusal('has ended', 'Await all work before the test ends.');
      const { lease, connection, imitation } = (this.#real ??= await this.#open());
      this.#loan = new Loan(this, lease, imitation, onLost);
      return await this.#loan.start(connection);
    } catch (error) {
      this.giveBack();
      throw error;
    }
  }

  giveBack(): void {
    this.#loan = undefined;
    if (this.#isClosed) this.#real?.lease.release(true);
    this.#turns.release();
  }

  /** Rolls back, and refuses every later user. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const lease = this.#real?.lease;
    if (!lease || lease.broken) return;
    // The next statement of a user that is still there would follow the ROLLBACK, and so be stored.
    if (!this.isIdle) return this.#drop(lease, new Error('The test ended.'));
    await lease
      .runBriefly((connection) => connection.rollback())
      .then(
        () => lease.release(false),
        (error: Error) => lease.abandon(error),
      );
  }

  #drop(lease: Lease, cause: Error): void {
    this.#loan?.onLost(cause);
    lease.abandon(cause);
  }

  async #open(): Promise<{ lease: Lease; connection: DriverConnection; imitation: Imitation }> {
    const lease = new Lease(this.engine, this.driver);
    isConnecting = true;
    const acquiring = lease.acquire({});
    isConnecting = false;
    await acquiring;
    try {
      return await lease.run(async (connection) => {
        await connection.begin({ isolation: undefined, readOnly: false, timeout: undefined });
        return { lease, connection, imitation: await imitationFor(this.driver, connection, this.#deadlines.limit) };
      });
    } catch (error) {
      lease.abandon(error as Error);
      throw error;
    }
  }
}
