import { Scope, type ScopedTransaction } from './scope.js';
import type { OwnModes } from '../source.js';

/** A part of the outer scope that keeps its turn throughout, and sets no savepoint. Its failures are the outer scope's. */
export class ExclusiveScope<T extends ScopedTransaction> extends Scope<T> {
  #hasTurn = false;

  constructor(
    private readonly outer: Scope<T>,
    name: string,
  ) {
    super(outer.transaction, name, outer);
  }

  override get isOpen(): boolean {
    return this.#hasTurn && this.outer.isOpen;
  }

  override get isTopLevel(): boolean {
    return this.outer.isTopLevel;
  }

  async run<R>(work: () => R): Promise<Awaited<R>> {
    try {
      return await work();
    } finally {
      try {
        await this.answered();
        await this.seal();
      } catch (error) {
        if (!this.isDoomed) this.fail(this.name, error);
      }
      this.outer.finished(this);
      if (this.#hasTurn) this.outer.returnTurn();
    }
  }

  /** Whoever has its turn also has the outer one, so that what they learn of the transaction stays true. */
  override async takeTurn(): Promise<void> {
    await super.takeTurn();
    await this.#takeOuterTurn().catch((error: unknown) => {
      this.returnTurn();
      throw error;
    });
  }

  override async open(sql: string, own?: OwnModes): Promise<void> {
    await this.#takeOuterTurn();
    if (!this.outer.isOpen && !this.isDoomed) await this.outer.open(sql, own);
  }

  override get canBeginAnew(): boolean {
    return this.#hasTurn && this.outer.canBeginAnew;
  }

  override fail(step: string, error: unknown): void {
    super.fail(step, error);
    this.outer.fail(step, error);
  }

  override markRollbackOnly(block: string, error: unknown): void {
    this.outer.markRollbackOnly(block, error);
  }

  override rewind(): Promise<unknown> {
    return this.outer.rewind();
  }

  async #takeOuterTurn(): Promise<void> {
    if (this.#hasTurn) return;
    this.outer.started(this);
    await this.outer.takeTurn();
    this.#hasTurn = true;
  }
}
