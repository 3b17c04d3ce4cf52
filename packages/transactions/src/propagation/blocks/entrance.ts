import { logFailure } from '../../log.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import type { Attempt } from '../../transaction/source.js';
import { type Entrance, Transaction } from '../../transaction/transaction.js';
import { openBlock } from './block.js';
import { contextOf, enterContext, type StatementOptions, type TransactionContext } from '../context.js';

/** A transaction that its work finds through the async context. */
export function newTransaction(base: TransactionContext, attempt: Attempt, options?: StatementOptions): Transaction {
  return new Transaction(base, attempt, new ContextEntrance(base, options));
}

/** The context of code that runs straight in `transaction`. */
export function rootContext(
  base: TransactionContext,
  { root }: Transaction,
  options?: StatementOptions,
): TransactionContext {
  const { suspended, declaration } = base;
  return contextOf(base, { scope: root, suspended, declaration, statementOptions: options });
}

class ContextEntrance implements Entrance {
  constructor(
    private readonly base: TransactionContext,
    private readonly options: StatementOptions | undefined,
  ) {}

  enter<T>(scope: Scope<Transaction>, work: () => T): T {
    const { transaction } = scope;
    const context = rootContext(this.base, transaction, this.options);
    if (scope === transaction.root) return enterContext(context, work);
    // What a step leaves running belongs to the transaction, as what a finished block does.
    const block = { ...openBlock(context, scope, transaction.name), done: true };
    const statementOptions = { ...context.statementOptions, onStatementError: 'abort' } as const;
    return enterContext({ ...context, scope, block, statementOptions, declaration: undefined }, work);
  }

  async runAfter(name: string, work: () => unknown, isSilent?: boolean): Promise<unknown> {
    const { isolation, timeout } = this.base.engine.options;
    const attempt = { name, options: { isolation, timeout, readOnly: false }, isSilent, isAftermath: true };
    try {
      await newTransaction({ ...this.base, declaration: undefined, pin: undefined, isAftermath: true }, attempt).run(
        work,
      );
      return undefined;
    } catch (error) {
      logFailure(`${name} failed. The outcome of the transaction stands.`, error);
      return error;
    }
  }
}
