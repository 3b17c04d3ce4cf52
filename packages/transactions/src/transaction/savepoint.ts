import { quote, TransactionTimeoutError } from '../transaction.errors.js';
import { Scope, type ScopedTransaction } from './scope.js';
import { withTimeout } from './timeout.js';

/** A NESTED block. From its first statement to its end it has the turn of the scope around it. */
export class Savepoint<T extends ScopedTransaction = ScopedTransaction> extends Scope<T> {
  /** Its name in the database, once it has the turn. */
  #id: string | undefined;

  constructor(
    private readonly outer: Scope<T>,
    name: string,
  ) {
    super(outer.transaction, name, outer);
  }

  override get isOpen(): boolean {
    return this.#id !== undefined;
  }

  /** Calls `onKept` if its statements become part of the outer scope. */
  async run<R>(work: () => R, timeout?: number, onKept?: () => void): Promise<Awaited<R>> {
    const sealed = async (): Promise<Awaited<R>> => {
      const result = await work();
      await this.seal();
      return result;
    };
    try {
      const result = await withTimeout(sealed, timeout, () => this.#expire(timeout as number));
      if (!this.#id) return result;
      await this.#send('release', this.#id);
      onKept?.();
      return result;
    } catch (error) {
      this.abort(error);
      if (this.#id) await this.#undo(this.#id);
      throw error;
    } finally {
      this.outer.finished(this);
      if (this.#id) this.outer.returnTurn();
    }
  }

  override rewind(): Promise<unknown> {
    return this.outer.isDoomed ? this.outer.rewind() : this.#send('rollback', this.#id as string);
  }

  protected override async open(sql: string): Promise<void> {
    this.outer.started(this);
    await this.outer.lendTurn(sql);
    if (this.isDoomed) return this.outer.returnTurn();
    this.#id = this.transaction.connection.nextSavepoint();
    await this.#send('create', this.#id);
  }

  async #send(action: 'create' | 'release' | 'rollback', id: string): Promise<void> {
    const held = this.transaction.connection;
    this.outer.refuseIfDoomed(quote('SAVEPOINT'));
    try {
      held.refuseUnlessInTransaction();
      await held.lease.runBriefly((connection) => connection.savepoint(action, id));
      held.noteProgress();
      if (this.transaction.phase === 'open') held.refuseUnlessInTransaction();
    } catch (error) {
      // A deadlock in MariaDB ends the whole transaction, so the savepoint is gone and later statements would autocommit.
      const { step, error: cause } = this.failure ?? { step: `the savepoint of ${this.name}`, error };
      this.outer.failAll(step, cause);
      throw error;
    }
  }

  async #undo(id: string): Promise<void> {
    try {
      // A doomed outer scope undoes this one with itself, and may be using the connection to do so.
      if (this.outer.isDoomed) return;
      await this.transaction.connection.lease.idle();
      await this.#send('rollback', id);
      await this.#send('release', id);
    } catch {
      // The outer scope is doomed and says why; the block's own error goes to its caller.
    }
  }

  #expire(timeout: number): Error {
    const error = new TransactionTimeoutError(this.name, timeout);
    if (this.#id) this.transaction.connection.interrupt(error);
    return error;
  }
}
