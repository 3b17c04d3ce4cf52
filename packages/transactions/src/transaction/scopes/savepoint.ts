import { quote, TransactionTimeoutError } from '../../transaction.errors.js';
import { Scope, type ScopedTransaction } from './scope.js';
import type { OwnModes } from '../source.js';
import { withTimeout } from './timeout.js';

/** Stands for the name of a savepoint that has begun the transaction, and so needs none in the database. */
const BEGIN = 'BEGIN';

/** A block that can be undone alone. From its first statement to its end it has the turn of the scope around it. */
export class Savepoint<T extends ScopedTransaction = ScopedTransaction> extends Scope<T> {
  /** Its name in the database, once it has the turn. */
  #id: string | undefined;
  #opening: Promise<void> | undefined;

  /** With `mayBegin`, it sets no savepoint where it is the first thing in the transaction. */
  constructor(
    protected readonly outer: Scope<T>,
    name: string,
    private readonly mayBegin = false,
  ) {
    super(outer.transaction, name, outer);
  }

  override get isOpen(): boolean {
    return this.#id !== undefined;
  }

  /** Whether the database's transaction began with it, so that undoing it is a ROLLBACK. */
  protected get isFirst(): boolean {
    return this.#id === BEGIN;
  }

  /** Calls `onKept` if its statements become part of the outer scope. */
  async run<R>(work: () => R, timeout?: number, onKept?: () => void): Promise<Awaited<R>> {
    const sealed = async (): Promise<Awaited<R>> => {
      const result = await work();
      const draining = this.seal();
      if (draining) await draining;
      return result;
    };
    try {
      const result = await withTimeout(sealed, timeout, () => this.#expire(timeout as number));
      if (this.#id && (await this.keep())) onKept?.();
      return result;
    } catch (error) {
      this.abort(error);
      // A BEGIN that is under way has the turn until it is done.
      if (this.isFirst) await this.#opening?.catch(() => {});
      if (this.#id) await this.undo();
      throw error;
    } finally {
      this.outer.finished(this);
      if (this.#id) this.outer.returnTurn();
    }
  }

  override open(sql: string): Promise<void> {
    return (this.#opening = this.#open(sql));
  }

  async #open(sql: string): Promise<void> {
    const { outer } = this;
    outer.started(this);
    await outer.takeTurn();
    try {
      const modes = this.isDoomed ? undefined : await this.modesAsFirst();
      if (this.isDoomed) return;
      if (modes !== undefined) {
        this.#id = BEGIN;
        return await outer.open(sql, modes ?? undefined);
      }
      await outer.openInTurn(sql);
      if (this.isDoomed) return;
      this.#id = this.transaction.connection.nextSavepoint();
      await this.#send('create');
    } finally {
      if (this.transaction.phase === 'not-begun') this.#id = undefined;
      if (!this.#id) outer.returnTurn();
    }
  }

  override failAll(step: string, error: unknown): void {
    if (this.isFirst) this.fail(step, error);
    else super.failAll(step, error);
  }

  override rewind(): Promise<unknown> {
    return this.outer.isDoomed || this.isFirst ? this.outer.rewind() : this.#send('rollback');
  }

  /** How it begins the transaction: `null` for the usual way, and `undefined` if it must be a savepoint instead. */
  protected modesAsFirst(): Promise<OwnModes | null | undefined> | null | undefined {
    return this.mayBegin && this.outer.canBeginAnew ? null : undefined;
  }

  /** Ends it after its work has succeeded. Gives whether that work is now a part of the outer scope. */
  protected async keep(): Promise<boolean> {
    if (!this.isFirst) await this.#send('release');
    return true;
  }

  protected async undo(): Promise<void> {
    const { transaction } = this;
    try {
      // A doomed outer scope undoes this one with itself, and may be using the connection to do so.
      if (this.outer.isDoomed) return;
      if (this.isFirst) return await transaction.restart('rolled-back');
      await transaction.connection.lease.idle();
      transaction.connection.noteRollback();
      await this.#send('rollback');
      await this.#send('release');
    } catch {
      // The outer scope is doomed and says why; the block's own error goes to its caller.
    }
  }

  async #send(action: 'create' | 'release' | 'rollback'): Promise<void> {
    const held = this.transaction.connection;
    this.outer.refuseIfDoomed(quote('SAVEPOINT'));
    try {
      held.refuseUnlessInTransaction();
      await held.lease.runBriefly((connection) => connection.savepoint(action, this.#id as string));
      held.noteProgress();
      if (this.transaction.phase === 'open') held.refuseUnlessInTransaction();
    } catch (error) {
      // A deadlock in MariaDB ends the whole transaction, so the savepoint is gone and later statements would autocommit.
      const { step, error: cause } = this.failure ?? { step: `the savepoint of ${this.name}`, error };
      this.outer.failAll(step, cause);
      throw error;
    }
  }

  #expire(timeout: number): Error {
    const error = new TransactionTimeoutError(this.name, timeout);
    if (this.#id) this.transaction.connection.interrupt(error);
    return error;
  }
}
