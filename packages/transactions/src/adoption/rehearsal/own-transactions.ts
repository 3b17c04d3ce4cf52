import type { Command, TransactionModes } from '../../sql/statement.js';
import type { Transaction } from '../../transaction/transaction.js';
import type { OwnTransaction } from './sent.js';

/** Follows the transactions that the application begins itself. */
export class OwnTransactions {
  readonly #open = new WeakMap<object, OwnTransaction>();
  /** MySQL is told the modes of a transaction before it begins. */
  readonly #next = new WeakMap<object, TransactionModes>();

  /** The transaction that a statement on `client` belongs to. */
  onClient(client: object, command: Command | undefined): OwnTransaction | undefined {
    const own = this.#open.get(client);
    if (command?.kind === 'set-transaction') {
      if (own) Object.assign(own.modes, command.modes);
      else this.#next.set(client, command.modes);
    } else if (command?.kind === 'begin' && !own) {
      const modes = { ...this.#next.get(client), ...command.modes };
      this.#next.delete(client);
      this.#open.set(client, { modes, begunAt: performance.now(), outcome: undefined });
    } else if (own && (command?.kind === 'commit' || command?.kind === 'rollback')) {
      own.outcome = command.kind === 'commit' ? 'committed' : 'rolled-back';
      own.endedAt = performance.now();
      this.#open.delete(client);
    }
    return own ?? this.#open.get(client);
  }

  /** Says whether `client` is in a transaction, and forgets it. */
  forget(client: object): boolean {
    return this.#open.delete(client);
  }

  /** For one that the engine runs, whose BEGIN may pass below the client. */
  ofEngine(transaction: Transaction): OwnTransaction {
    const own = this.#open.get(transaction) ?? {
      modes: { ...transaction.options },
      begunAt: performance.now(),
      get outcome() {
        return transaction.outcome;
      },
    };
    this.#open.set(transaction, own);
    return own;
  }
}
