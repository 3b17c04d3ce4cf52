import { type BeginOptions, type DriverConnection, ReadOnlyError } from '../../../transactions/src/index.js';

/** Where writes end up. */
export interface Ledger<Value> {
  readonly committed: Value[];
  readonly rolledBack: Value[];
}

export const WRITE = 'FakeDatabase.write()';

/** Keeps the writes of a transaction until it ends. */
export class MemoryConnection<Value> implements DriverConnection {
  readonly #pending: Value[] = [];
  readonly #savepoints = new Map<string, number>();
  #transaction: BeginOptions | undefined;

  constructor(private readonly ledger: Ledger<Value>) {}

  async write(value: Value): Promise<void> {
    if (this.#transaction?.readOnly) throw new ReadOnlyError('the transaction', WRITE);
    (this.#transaction ? this.#pending : this.ledger.committed).push(value);
  }

  async begin(options: BeginOptions): Promise<void> {
    this.#transaction = options;
  }

  async commit(): Promise<boolean> {
    this.#move(0, this.ledger.committed);
    return true;
  }

  async rollback(): Promise<void> {
    this.#move(0, this.ledger.rolledBack);
  }

  async savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<void> {
    if (action === 'create') this.#savepoints.set(name, this.#pending.length);
    if (action === 'rollback') this.#move(this.#savepoints.get(name) as number, this.ledger.rolledBack);
  }

  release(): void {
    this.#move(0, this.ledger.rolledBack);
  }

  #move(from: number, to: Value[]): void {
    for (const value of this.#pending.splice(from)) to.push(value);
  }
}
