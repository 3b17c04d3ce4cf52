import { currentContexts, Deadlines, type Engine, Lease, Mutex } from '../../../transactions/src/extension.js';
import type { DriverConnection, TransactionDriver } from '../../../transactions/src/index.js';
import { imitateSqlite, type Imitation, type Queryable } from './imitation.js';
import { type Borrower, Loan, type LoanSource } from './loan.js';
import { PostgresImitation } from './postgres-imitation.js';
import { TestTransactionError, WITHOUT_HELPER } from './test-transaction.error.js';

/** The imitation for a connection that is in its real transaction. A driver of the user's own may have only savepoints. */
async function imitationFor(
  { dialect = 'postgres' }: TransactionDriver,
  connection: DriverConnection & Partial<Queryable> & { client?: Queryable },
  lockTimeout: number,
): Promise<Imitation> {
  const database = 'isRefusedWrite' in connection ? (connection as Queryable) : connection.client;
  if (typeof database?.query !== 'function' || dialect === 'mysql') return {};
  // Such a driver may send its statements past the loan.
  const isWatched = database === connection;
  return dialect === 'sqlite' ? imitateSqlite(database) : PostgresImitation.on(database, lockTimeout, isWatched);
}

/** The real transaction of a test on one database. Its connection is lent to one user at a time. */
export class SharedConnection implements LoanSource {
  /** Whether it is asking the pool for its one real connection at this moment. */
  isConnecting = false;
  readonly #mutex = new Mutex();
  readonly #deadlines: Deadlines;
  #real: { lease: Lease; connection: DriverConnection; imitation: Imitation } | undefined;
  #loan: Loan | undefined;
  #isClosed = false;
  #isSoiled = false;

  /** `engine` sets its time limit, and ends it at shutdown. */
  constructor(
    readonly dataSource: string,
    private readonly engine: Engine,
    readonly driver: TransactionDriver,
    private readonly report: (error: Error) => void,
  ) {
    // Just ahead of the engine's own limit, whose error would blame the pool.
    this.#deadlines = new Deadlines(engine.deadlines.limit * 0.9);
  }

  /** Resolves once all who have asked for the connection are done with it. */
  async idle(): Promise<void> {
    await this.#mutex.acquireUnlimited();
    this.#mutex.release();
  }

  get isIdle(): boolean {
    return this.#mutex.isFree;
  }

  /** The error for something that cannot be imitated. It fails the test too, since the application may swallow it. */
  refusal(problem: string, fix: string, cause?: unknown): Error {
    const error = new TestTransactionError(this.dataSource, problem, fix, cause);
    this.report(error);
    return error;
  }

  /** The name of the transaction that has the connection, if the running code is in it. */
  get heldByCaller(): string | undefined {
    const scopes = currentContexts()?.map(({ scope }) => scope);
    return scopes?.find((scope) => scope && !scope.hasEnded && this.#isHeldBy(scope.transaction))?.transaction.name;
  }

  /** Waits for the connection, and gives it in a savepoint of its own. */
  async borrow(borrower: Borrower): Promise<DriverConnection> {
    const suspended = currentContexts()?.flatMap((context) => context.suspended);
    const holder = suspended?.find((transaction) => this.#isHeldBy(transaction));
    if (holder) {
      throw this.refusal(
        `has one connection, and ${holder.name} holds it while a REQUIRES_NEW or NOT_SUPPORTED block asks for another`,
        `Such a block must outlast the rollback of its caller, so ${WITHOUT_HELPER}.`,
      );
    }
    await this.#mutex.acquire(this.#deadlines, () =>
      this.refusal(
        `has one connection, and it did not come free within acquireTimeout (${this.engine.deadlines.limit} ms)`,
        `Transactions take turns on it. If one waits for another, ${WITHOUT_HELPER}.`,
      ),
    );
    try {
      if (this.#isClosed) throw this.refusal('has ended', 'Await all work before the test ends.');
      const { lease, connection, imitation } = (this.#real ??= await this.#open());
      this.#loan = new Loan(this, lease, imitation, borrower);
      return await this.#loan.start(connection);
    } catch (error) {
      this.giveBack(false);
      throw error;
    }
  }

  giveBack(discard: boolean): void {
    this.#isSoiled ||= discard;
    this.#loan = undefined;
    if (this.#isClosed) this.#real?.lease.release(true);
    this.#mutex.release();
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
        () => lease.release(this.#isSoiled),
        (error: Error) => lease.abandon(error),
      );
  }

  #isHeldBy(transaction: { readonly holdsConnection: boolean }): boolean {
    return transaction.holdsConnection && Object.is(this.#loan?.borrower.transaction, transaction);
  }

  #drop(lease: Lease, cause: Error): void {
    this.#loan?.borrower.onLost(cause);
    lease.abandon(cause);
  }

  async #open(): Promise<{ lease: Lease; connection: DriverConnection; imitation: Imitation }> {
    const lease = new Lease(this.engine, this.driver);
    this.isConnecting = true;
    const acquiring = lease.acquire({});
    this.isConnecting = false;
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
