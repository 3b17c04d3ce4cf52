import { logFailure } from '../log.js';
import type { Scope } from '../transaction/scope.js';
import { type Attempt, Transaction } from '../transaction/transaction.js';
import { openBlock } from './block.js';
import { enterPlace, type Manner, type Place, placeOf } from './place.js';

/** A transaction that code finds through the async context. */
export class PlacedTransaction extends Transaction {
  readonly place: Place;

  constructor(base: Place, attempt: Attempt, manner?: Manner) {
    super(base, attempt);
    const { suspended, declaration } = base;
    this.place = placeOf(base, { scope: this.root, suspended, declaration, manner });
  }

  protected override enter<T>(scope: Scope<Transaction>, work: () => T): T {
    if (scope === this.root) return enterPlace(this.place, work);
    // What a step leaves running belongs to the transaction, as what a finished block does.
    const block = { ...openBlock(this.place, scope, this.name), done: true };
    const manner = { ...this.place.manner, onStatementError: 'abort' } as const;
    return enterPlace({ ...this.place, scope, block, manner, declaration: undefined }, work);
  }

  protected override async runAfter(name: string, work: () => unknown, isSilent?: boolean): Promise<unknown> {
    const { isolation, timeout } = this.place.engine.options;
    const attempt = { name, options: { isolation, timeout, readOnly: false }, isSilent };
    try {
      await new PlacedTransaction({ ...this.place, declaration: undefined }, attempt).run(work);
      return undefined;
    } catch (error) {
      logFailure(`${name} failed. The outcome of the transaction stands.`, error);
      return error;
    }
  }
}
