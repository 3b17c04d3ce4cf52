import { logFailure } from '../log.js';
import type { Scope } from '../transaction/scope.js';
import { type Attempt, Transaction } from '../transaction/transaction.js';
import { openBlock } from './block.js';
import { enterContext, type StatementOptions, type TransactionContext, contextOf } from './context.js';

/** A transaction that code finds through the async context. */
export class PlacedTransaction extends Transaction {
  readonly context: TransactionContext;

  constructor(base: TransactionContext, attempt: Attempt, statementOptions?: StatementOptions) {
    super(base, attempt);
    const { suspended, declaration } = base;
    this.context = contextOf(base, { scope: this.root, suspended, declaration, statementOptions });
  }

  protected override enter<T>(scope: Scope<Transaction>, work: () => T): T {
    if (scope === this.root) return enterContext(this.context, work);
    // What a step leaves running belongs to the transaction, as what a finished block does.
    const block = { ...openBlock(this.context, scope, this.name), done: true };
    const statementOptions = { ...this.context.statementOptions, onStatementError: 'abort' } as const;
    return enterContext({ ...this.context, scope, block, statementOptions, declaration: undefined }, work);
  }

  protected override async runAfter(name: string, work: () => unknown, isSilent?: boolean): Promise<unknown> {
    const { isolation, timeout } = this.context.engine.options;
    const attempt = { name, options: { isolation, timeout, readOnly: false }, isSilent };
    try {
      await new PlacedTransaction({ ...this.context, declaration: undefined }, attempt).run(work);
      return undefined;
    } catch (error) {
      logFailure(`${name} failed. The outcome of the transaction stands.`, error);
      return error;
    }
  }
}
