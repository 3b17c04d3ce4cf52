import type { ReadOptions } from '../../server-connection.interface.js';
import type { EarlyReads } from '../early-reads.js';
import { type QueuedStatement, traceToCaller } from '../sending/queued-statement.js';
import { Scope, type ScopedTransaction } from './scope.js';
import type { Attempt, OwnModes } from '../source.js';

/** What the outermost scope needs of its transaction. */
export interface RootTransaction extends ScopedTransaction {
  readonly attempt: Attempt;
  readonly earlyReads: EarlyReads;
  begin(sql: string, own?: OwnModes): Promise<void>;
}

/** The transaction's own scope. Until something begins the transaction, it lets plain reads go ahead. */
export class RootScope<T extends RootTransaction> extends Scope<T> {
  /** Set while `openAhead` is at work. */
  opening: Promise<void> | undefined;

  override get isOpen(): boolean {
    return this.transaction.phase !== 'not-begun';
  }

  override get isTopLevel(): boolean {
    return true;
  }

  override get canBeginAnew(): boolean {
    return !this.isOpen && !this.isDoomed && !this.transaction.attempt.adopted;
  }

  /** Begins the transaction before the statement `sql` is issued in `scope`. */
  openAhead(sql: string, scope: Scope<T> = this): Promise<void> {
    const opening = scope.lendTurn(sql).then(() => scope.returnTurn());
    const forget = (): void => (this.opening = undefined);
    opening.then(forget, forget);
    return (this.opening = opening);
  }

  override open(sql: string, own?: OwnModes): Promise<void> {
    const { transaction } = this;
    if (!transaction.earlyReads.isReading) return transaction.begin(sql, own);
    // What was issued first has its effect first, a failure included.
    return transaction.earlyReads.done().then(() => (this.isDoomed ? undefined : transaction.begin(sql, own)));
  }

  protected override executeInTurn<R>(queued: QueuedStatement<R>): Promise<R> {
    if (!queued.early || this.isOpen || this.isDoomed) return super.executeInTurn(queued);
    const { earlyReads } = this.transaction;
    try {
      const options = earlyReads.optionsFor(queued);
      if (options !== undefined) return this.#proceed(queued, options);
    } catch (error) {
      return this.failInTurn(queued, error);
    }
    return earlyReads.askFor(queued).then(
      (options) => this.#proceed(queued, !this.isDoomed && options),
      (error: unknown) => this.failInTurn(queued, error),
    );
  }

  protected override answered(): Promise<void> | undefined {
    const { earlyReads } = this.transaction;
    return super.answered() ?? (earlyReads.isReading ? earlyReads.done() : undefined);
  }

  protected override close(): Promise<void> | undefined {
    const closing = super.close();
    return closing || this.transaction.earlyReads.isReading ? this.#closeAfterReads(closing) : undefined;
  }

  #proceed<R>(queued: QueuedStatement<R>, options: ReadOptions | false): Promise<R> {
    if (!options) return super.executeInTurn(queued);
    const { earlyReads, connection } = this.transaction;
    const reading = earlyReads.run(queued, options, (error, needsTransaction) => {
      if (needsTransaction) return this.execute({ ...queued, early: undefined });
      traceToCaller(error, connection.lease.driver);
      // It ran beside the transaction, so whatever has happened to it, the transaction is whole.
      if (!queued.failsAlone) this.failBecauseOf(queued, error);
      throw error;
    });
    this.returnTurn();
    return reading;
  }

  async #closeAfterReads(closing: Promise<void> | undefined): Promise<void> {
    const { earlyReads } = this.transaction;
    if (closing) await closing.then(() => this.returnTurn());
    if (!earlyReads.isReading) return;
    await earlyReads.limit();
    // One of them may have been sent again.
    await super.close();
  }
}
