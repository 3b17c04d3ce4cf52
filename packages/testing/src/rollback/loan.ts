import {
  type BeginOptions,
  type DriverConnection,
  ReadOnlyError,
  type TransactionDriver,
} from '../../../transactions/src/index.js';
import { type Lease, scanStatement } from '../../../transactions/src/extension.js';
import type { Imitation } from './imitation.js';
import { overlay } from './overlay.js';
import { WITHOUT_HELPER } from './test-transaction.error.js';

const SAVEPOINT = 'nest_execution_test';
const OWN_SAVEPOINT = /^\s*(?:savepoint|release|rollback\s+to)\s[\w\s"`]+;?\s*$/i;

/** What a loan needs of the connection that it comes from. */
export interface Lender {
  readonly driver: TransactionDriver;
  refusal(problem: string, fix: string, cause?: unknown): Error;
  giveBack(): void;
}

/** A connection of TypeORM's driver, whose statements pass through `query`. */
export interface QueryConnection extends DriverConnection {
  query(sql: string, ...rest: unknown[]): Promise<unknown>;
}

/** One use of the shared connection: a transaction, or a statement outside any. Either runs in a savepoint. */
export class Loan {
  #transaction: BeginOptions | undefined;
  #hasEnded = false;
  #running: Promise<unknown> | undefined;

  constructor(
    private readonly lender: Lender,
    private readonly lease: Lease,
    private readonly imitation: Imitation,
    readonly onLost: (cause: unknown) => void,
  ) {}

  /** Gives what the borrower takes for a connection of its own. */
  async start(real: DriverConnection): Promise<DriverConnection> {
    await this.#savepoint('create').catch((error: unknown) => Promise.reject(this.#lose(error)));
    return overlay(real, {
      begin: async (options: BeginOptions) => {
        this.#transaction = options;
        await this.#track(this.lease.run(async () => this.imitation.begin?.(options)));
      },
      commit: () => this.#track(this.#commit()),
      rollback: () => this.#track(this.#undo()),
      release: (discard: boolean) => void this.#finish(discard).finally(() => this.lender.giveBack()),
      ...('query' in real && {
        query: (sql: string, ...rest: unknown[]) => this.#query(real as QueryConnection, sql, rest),
      }),
    });
  }

  async #query(real: QueryConnection, sql: unknown, rest: unknown[]): Promise<unknown> {
    // SQLite's connection still works after it has been discarded.
    if (this.lease.broken) throw this.lease.broken;
    const { dialect = 'postgres' } = this.lender.driver;
    if (typeof sql === 'string' && scanStatement(sql, dialect).control && !OWN_SAVEPOINT.test(sql)) {
      throw this.lender.refusal(
        `would be ended by \`${sql.trim().slice(0, 100)}\``,
        `Run that before the test transaction begins, or ${WITHOUT_HELPER}.`,
      );
    }
    // MySQL cannot make part of a transaction read-only.
    if (dialect === 'mysql' && this.#transaction?.readOnly && scanStatement(String(sql), dialect).effect === 'write') {
      throw new ReadOnlyError('the transaction', 'a statement that writes');
    }
    const result = await this.#track(real.query(sql as string, ...rest));
    // The error of a deferred constraint belongs to the statement, where that is all of the transaction.
    if (!this.#transaction) await this.#track(this.#commit());
    return result;
  }

  async #commit(): Promise<boolean> {
    try {
      await this.lease.run(async () => this.imitation.commit?.());
    } catch (error) {
      await this.#undo();
      // As COMMIT does after a failed statement.
      if (Object(Object(error).driverError ?? error).code === '25P02') return false;
      throw error;
    }
    await this.#end(['release']);
    return true;
  }

  #undo(): Promise<void> {
    return this.#end(['rollback', 'release']);
  }

  async #end(actions: readonly ('rollback' | 'release')[]): Promise<void> {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    try {
      for (const action of actions) await this.#savepoint(action);
      await this.lease.run(async () => this.imitation.end?.());
    } catch (error) {
      throw this.#lose(error);
    }
  }

  async #finish(discard: boolean): Promise<void> {
    await this.#running?.catch(() => {});
    if (this.#hasEnded) return;
    try {
      await (discard || this.#transaction ? this.#undo() : this.#commit());
    } catch (error) {
      const problem = 'has undone a statement that ran outside any transaction and broke a deferred constraint';
      if (!this.lease.broken) this.lender.refusal(problem, 'Run it in Transactions.run() to get its error.', error);
    }
  }

  #savepoint(action: 'create' | 'rollback' | 'release'): Promise<unknown> {
    return this.lease.run((connection) => connection.savepoint(action, SAVEPOINT));
  }

  /** A borrower that has timed out gives the connection back while a call is still running. */
  #track<T>(call: Promise<T>): Promise<T> {
    this.#running = call;
    return call;
  }

  /** Without its savepoint the real transaction may be gone, and later statements would be stored. */
  #lose(error: unknown): Error {
    this.lease.abandon(error as Error);
    return this.lender.refusal(
      'was lost, with all that the test had written',
      `If the test breaks connections or commits in a stored procedure, ${WITHOUT_HELPER}.`,
      this.lease.broken,
    );
  }
}
