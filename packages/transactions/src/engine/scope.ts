import {
  AcquireTimeoutError,
  quote,
  RollbackOnlyError,
  TransactionAbortedError,
  TransactionEndedError,
  UnfinishedWorkError,
} from '../transaction.errors.js';
import type { Block } from './block.js';
import type { SendFirst } from './first-statement.js';
import type { Send } from './lease.js';
import type { Transaction } from './transaction.js';
import { Turns } from './turns.js';

const TURN_HELD =
  'A transaction runs one thing at a time, and a slow statement, an open stream or a NESTED block kept the turn. ' +
  'Do not query while reading a stream of the same transaction, or wait in a NESTED block for work begun outside it.';

/** Makes the database ready. If it leaves BEGIN to `sendFirst`, it gives what to send in place of the statement. */
export type Begin = <T>(sendFirst?: SendFirst<T>) => Promise<Send<T> | void>;

/** A queue of statements that are kept or undone together: a transaction, or a savepoint in one. */
export class Scope {
  /** Whether the database is ready for its statements. */
  protected isOpen = false;
  protected failure: { readonly step: string; readonly error: unknown } | undefined;
  #ended = false;
  #sending = false;
  #undoing: { readonly error: unknown } | undefined;
  #veto: Error | undefined;
  #unfinished: Set<Pick<Block, 'name'>> | undefined;
  readonly #turns = new Turns();

  constructor(
    readonly transaction: Transaction,
    readonly name: string,
    readonly parent?: Scope,
    private readonly begin?: Begin,
  ) {}

  get hasEnded(): boolean {
    return this.#ended || (this.parent?.hasEnded ?? false);
  }

  /** Why it, or a scope around it, is rolled back. */
  get undoing(): { readonly error: unknown } | undefined {
    return this.#undoing ?? this.parent?.undoing;
  }

  /** Whether one of its own statements is running on the connection. */
  get isSending(): boolean {
    return this.#sending;
  }

  refuseIfEnded(step: string): void {
    if (this.hasEnded) throw new TransactionEndedError(this.name, step);
  }

  async execute<T>(sql: string, send: Send<T>, sendFirst?: SendFirst<T>): Promise<T> {
    if (this.hasEnded) this.refuseIfEnded(quote(sql));
    let hasTurn = false;
    try {
      if (!this.#turns.tryTake()) await this.#waitForTurn();
      hasTurn = true;
      const withBegin = this.isOpen ? undefined : await this.#open(sql, sendFirst);
      this.refuseIfDoomed(sql);
      this.#sending = true;
      return await this.transaction.lease.run(withBegin ?? send);
    } catch (error) {
      // Databases differ in what a failed statement undoes. Here it always dooms its scope, as in PostgreSQL.
      this.fail(`the statement ${quote(sql)}`, error);
      throw error;
    } finally {
      if (hasTurn) {
        this.#sending = false;
        this.#turns.release();
      }
    }
  }

  /** Keeps the turn for a savepoint, until `returnTurn`. */
  async lendTurn(sql: string): Promise<void> {
    if (!this.#turns.tryTake()) await this.#waitForTurn();
    try {
      if (!this.isOpen) await this.#open(sql);
    } catch (error) {
      this.fail(`the statement ${quote(sql)}`, error);
      this.#turns.release();
      throw error;
    }
  }

  returnTurn(): void {
    this.#turns.release();
  }

  /** Refuses further statements, and the commit. */
  fail(step: string, error: unknown): void {
    this.failure ??= { step, error };
    this.transaction.notice(error);
  }

  /** Refuses the commit only. */
  markRollbackOnly(block: string, error: unknown): void {
    this.#veto ??= new RollbackOnlyError(this.name, block, error);
  }

  /** Records that committing before `finished(block)` would store half of that block. */
  started(block: Pick<Block, 'name'>): void {
    (this.#unfinished ??= new Set()).add(block);
  }

  finished(block: Pick<Block, 'name'>): void {
    this.#unfinished?.delete(block);
  }

  /** Takes no more work, lets the accepted statements finish, and throws unless all of it can be kept. */
  seal(): Promise<void> | undefined {
    this.#ended = true;
    this.#confirm();
    if (this.#turns.isFree) return undefined;
    if (this.#sending) this.transaction.lease.interrupt?.();
    return this.#waitForTurn().then(() => this.#confirm());
  }

  /** Takes no more work, and refuses the statements that still wait. */
  abort(error: unknown): void {
    this.#ended = true;
    this.#undoing ??= { error };
  }

  refuseIfDoomed(sql: string): void {
    if (this.#undoing) throw new TransactionEndedError(this.name, quote(sql));
    if (this.failure) throw new TransactionAbortedError(this.name, this.failure.step, this.failure.error);
    this.parent?.refuseIfDoomed(sql);
  }

  protected open<T>(_sql: string, sendFirst?: SendFirst<T>): Promise<Send<T> | void> | undefined {
    return this.begin?.(sendFirst);
  }

  #open<T>(sql: string, sendFirst?: SendFirst<T>): Promise<Send<T> | void> | undefined {
    this.refuseIfDoomed(sql);
    const opening = this.open(sql, sendFirst);
    // The caller has the turn, and a failure dooms the scope, so nothing relies on this before it is true.
    this.isOpen = true;
    return opening;
  }

  #confirm(): void {
    this.refuseIfDoomed('COMMIT');
    if (this.#veto) throw this.#veto;
    if (this.#unfinished) for (const { name } of this.#unfinished) throw new UnfinishedWorkError(this.name, name);
  }

  #waitForTurn(): Promise<void> {
    const { deadlines } = this.transaction.frame.engine;
    const awaited = `a turn in the transaction of ${this.name}`;
    return this.#turns.take(deadlines, () => new AcquireTimeoutError(awaited, deadlines.limit, TURN_HELD));
  }
}
