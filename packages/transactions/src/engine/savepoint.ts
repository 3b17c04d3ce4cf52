import { TransactionTimeoutError } from '../transaction.errors.js';
import { Scope } from './scope.js';
import { withTimeout } from './timeout.js';

/** A NESTED block. From its first statement to its end it has the turn of the scope around it. */
export class Savepoint extends Scope {
  /** Its name in the database, once it has the turn. */
  #id: string | undefined;

  constructor(
    private readonly outer: Scope,
    name: string,
  ) {
    super(outer.transaction, name, outer);
  }

  /** Calls `onKept` if its statements become part of the outer scope. */
  async run<T>(work: () => T, timeout?: number, onKept?: () => void): Promise<Awaited<T>> {
    try {
      const result = await withTimeout(work, timeout, () => this.#expire(timeout as number));
      await this.seal();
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

  protected override async open(sql: string): Promise<void> {
    this.outer.started(this);
    await this.outer.lendTurn(sql);
    try {
      this.refuseIfDoomed(sql);
    } catch (error) {
      this.outer.returnTurn();
      throw error;
    }
    this.#id = this.transaction.nextSavepoint();
    await this.#send('create', this.#id);
  }

  async #send(action: 'create' | 'release' | 'rollback', id: string): Promise<void> {
    this.outer.refuseIfDoomed('SAVEPOINT');
    try {
      await this.transaction.lease.runBriefly((connection) => connection.savepoint(action, id));
    } catch (error) {
      // A deadlock in MariaDB ends the whole transaction, so the savepoint is gone and later statements would autocommit.
      const { step, error: cause } = this.failure ?? { step: `the savepoint of ${this.name}`, error };
      for (let scope: Scope | undefined = this.outer; scope; scope = scope.parent) scope.fail(step, cause);
      throw error;
    }
  }

  async #undo(id: string): Promise<void> {
    const { lease } = this.transaction;
    try {
      // A doomed outer scope undoes this one with itself, and may be using the connection to do so.
      this.outer.refuseIfDoomed('SAVEPOINT');
      await lease.idle();
      await this.#send('rollback', id);
      await this.#send('release', id);
    } catch {
      // The outer scope is doomed and says why; the block's own error goes to its caller.
    }
  }

  #expire(timeout: number): Error {
    const error = new TransactionTimeoutError(this.name, timeout);
    const { lease } = this.transaction;
    if (this.#id && lease.isBusy) lease.abandon(error);
    return error;
  }
}
