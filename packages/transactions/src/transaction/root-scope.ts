import { Catalog } from '../connection/catalog.js';
import { Lease } from '../connection/lease.js';
import type { Statement } from '../sql/statement.js';
import { quote } from '../transaction.errors.js';
import { type QueuedStatement, traceToCaller } from './queued-statement.js';
import { Scope, type ScopedTransaction } from './scope.js';

/** What the outermost scope needs of its transaction. */
export interface RootTransaction extends ScopedTransaction {
  /** Whether nobody could tell if `statement` ran before the transaction. It may have to ask the server. */
  allowsEarly(statement: Statement): boolean | Promise<boolean>;
  readEarly<T>(lease: Lease, queued: QueuedStatement<T>): Promise<T>;
  begin(sql: string): Promise<void>;
}

/** The transaction's own scope. Until something begins it, plain reads run on the pool, side by side. */
export class RootScope<T extends RootTransaction> extends Scope<T> {
  /** Set while `openAhead` is at work. */
  opening: Promise<void> | undefined;
  #reads: Set<Lease> | undefined;
  #onRead: (() => void)[] | undefined;

  override get isOpen(): boolean {
    return this.transaction.phase !== 'not-begun';
  }

  get isReading(): boolean {
    return this.#reads !== undefined && this.#reads.size > 0;
  }

  /** Begins the transaction before the statement `sql` is issued. */
  openAhead(sql: string): Promise<void> {
    const opening = this.lendTurn(sql).then(() => this.returnTurn());
    const forget = (): void => (this.opening = undefined);
    opening.then(forget, forget);
    return (this.opening = opening);
  }

  /** Fails the early reads that are running, and discards their connections. */
  abandonReads(reason: Error): void {
    for (const lease of this.#reads ?? []) lease.abandon(reason);
  }

  protected override executeInTurn<R>(queued: QueuedStatement<R>): Promise<R> {
    if (!queued.early || this.isOpen || this.isDoomed) return super.executeInTurn(queued);
    const verdict = this.transaction.allowsEarly(queued.statement);
    const proceed = (isEarly: boolean): Promise<R> => (isEarly ? this.#read(queued) : super.executeInTurn(queued));
    if (typeof verdict === 'boolean') return proceed(verdict);
    return verdict.then(proceed, (error: unknown) => {
      this.mutex.release();
      return this.failUnsent(queued, error);
    });
  }

  protected override answered(): Promise<void> | undefined {
    return super.answered() ?? (this.isReading ? this.#readsDone() : undefined);
  }

  protected override open(sql: string): Promise<void> {
    if (!this.isReading) return this.transaction.begin(sql);
    // What was issued first has its effect first, a failure included.
    return this.#readsDone().then(() => (this.isDoomed ? undefined : this.transaction.begin(sql)));
  }

  protected override close(): Promise<void> | undefined {
    const closing = super.close();
    return closing || this.isReading ? this.#closeAfterReads(closing) : undefined;
  }

  #read<R>(queued: QueuedStatement<R>): Promise<R> {
    const { source, connection } = this.transaction;
    const lease = new Lease(source, connection.lease.driver);
    (this.#reads ??= new Set()).add(lease);
    this.mutex.release();
    return this.transaction.readEarly(lease, queued).then(
      (result) => {
        lease.release(false);
        this.#endRead(lease);
        return result;
      },
      (error: unknown) => {
        try {
          return this.#readFailed(queued, lease, error);
        } finally {
          this.#endRead(lease);
        }
      },
    );
  }

  #readFailed<R>(queued: QueuedStatement<R>, lease: Lease, error: unknown): Promise<R> {
    const turnedOutToWrite = lease.connection?.isRefusedWrite?.(error);
    lease.releaseAfter(error);
    if (turnedOutToWrite) {
      Catalog.of(lease.driver).forget();
      return this.execute({ ...queued, early: undefined });
    }
    traceToCaller(error, lease.driver);
    const isHarmless = queued.failsAlone && ['rejected', 'other'].includes(lease.driver.classify(error));
    if (!isHarmless) this.fail(`the statement ${quote(queued.statement.sql)}`, error);
    throw error;
  }

  #endRead(lease: Lease): void {
    this.transaction.connection.noteProgress();
    this.#reads?.delete(lease);
    if (this.#onRead && !this.isReading) for (const wake of this.#onRead.splice(0)) wake();
  }

  #readsDone(): Promise<void> {
    return new Promise((resolve) => (this.#onRead ??= []).push(resolve));
  }

  async #closeAfterReads(closing: Promise<void> | undefined): Promise<void> {
    if (closing) await closing.then(() => this.returnTurn());
    if (!this.isReading) return;
    await this.#readsDone();
    // One of them may have been sent again.
    await super.close();
  }
}
