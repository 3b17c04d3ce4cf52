import { Catalog } from '../connection/catalog.js';
import type { Lease } from '../connection/lease.js';
import type { Statement } from '../sql/statement.js';
import { quote } from '../transaction.errors.js';
import type { Call } from './call.js';
import { type Owner, Scope } from './scope.js';

/** What the outermost scope needs of its transaction. */
export interface RootOwner extends Owner {
  /** Whether nobody could tell if `statement` ran before the transaction. It may have to ask the server. */
  allowsEarly(statement: Statement): boolean | Promise<boolean>;
  /** A connection for one early read. */
  newLease(): Lease;
  readEarly<T>(lease: Lease, call: Call<T>): Promise<T>;
  open(sql: string): Promise<void>;
}

/** The transaction's own scope. Until something begins it, plain reads run on the pool, side by side. */
export class RootScope<T extends RootOwner> extends Scope<T> {
  /** Set while `openAhead` is at work. */
  opening: Promise<void> | undefined;
  #reads: Set<Lease> | undefined;
  #onRead: (() => void) | undefined;

  get isReading(): boolean {
    return this.#reads !== undefined && this.#reads.size > 0;
  }

  override execute<R>(call: Call<R>): Promise<R> {
    return call.early && !this.isOpen ? this.#tryEarly(call) : super.execute(call);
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

  protected override answered(): Promise<void> | undefined {
    return super.answered() ?? (this.isReading ? this.#readsDone() : undefined);
  }

  protected override async open(sql: string): Promise<void> {
    // What was issued first has its effect first, a failure included.
    if (this.isReading) await this.#readsDone();
    if (!this.isDoomed) await this.transaction.open(sql);
  }

  protected override close(): Promise<void> | undefined {
    const closing = super.close();
    return closing || this.isReading ? this.#closeAfterReads(closing) : undefined;
  }

  async #tryEarly<R>(call: Call<R>): Promise<R> {
    let hasTurn = false;
    let isEarly: boolean;
    try {
      if (!this.mutex.tryAcquire()) await this.waitForTurn();
      hasTurn = true;
      const verdict = !this.isOpen && !this.isDoomed && this.transaction.allowsEarly(call.statement);
      isEarly = typeof verdict === 'boolean' ? verdict : await verdict;
    } catch (error) {
      this.fail(`the statement ${quote(call.statement.sql)}`, error);
      if (hasTurn) this.mutex.release();
      throw error;
    }
    if (!isEarly) return await super.execute(call, true);

    const lease = this.transaction.newLease();
    const reads = (this.#reads ??= new Set()).add(lease);
    this.mutex.release();
    let isRefusedWrite = false;
    try {
      return await this.transaction.readEarly(lease, call);
    } catch (error) {
      isRefusedWrite = lease.connection?.isRefusedWrite?.(error) ?? false;
      lease.releaseAfter(error);
      if (!isRefusedWrite) {
        this.failStatement(call, error);
        throw error;
      }
    } finally {
      lease.release(false);
      reads.delete(lease);
      if (reads.size === 0 && !isRefusedWrite) this.#onRead?.();
    }
    return await this.#sendAgain(call, lease);
  }

  /** For a read that turned out to write. */
  #sendAgain<R>(call: Call<R>, { driver }: Lease): Promise<R> {
    Catalog.of(driver).forget();
    const sending = super.execute(call);
    if (!this.isReading) this.#onRead?.();
    return sending;
  }

  #readsDone(): Promise<void> {
    const earlier = this.#onRead;
    return new Promise((resolve) => {
      this.#onRead = () => {
        this.#onRead = undefined;
        earlier?.();
        resolve();
      };
    });
  }

  async #closeAfterReads(closing: Promise<void> | undefined): Promise<void> {
    if (closing) await closing.then(() => this.returnTurn());
    if (!this.isReading) return;
    await this.#readsDone();
    // One of them may have been sent again.
    await super.close();
  }
}
