import {
  type ConnectOptions,
  type DriverConnection,
  ReadOnlyError,
  type TransactionDriver,
} from '../../../transactions/src/index.js';
import {
  isToolQuery,
  type Lease,
  type ReadOptions,
  scanStatement,
  type ServerBeginOptions,
} from '../../../transactions/src/extension.js';
import type { Imitation } from './imitation.js';
import { overlay } from './overlay.js';
import { WITHOUT_HELPER } from './test-transaction.error.js';

const SAVEPOINT = 'nest_execution_test';
const OWN_SAVEPOINT = /^\s*(?:savepoint|release|rollback\s+to)\s[\w\s"`]+;?\s*$/i;

/** What a loan needs of the connection that it comes from. */
export interface LoanSource {
  readonly driver: TransactionDriver;
  refusal(problem: string, fix: string, cause?: unknown): Error;
  /** With `discard`, the session may have kept something that no rollback undoes, such as a lock. */
  giveBack(discard: boolean): void;
}

/** Who takes the shared connection. */
export interface Borrower extends Omit<ConnectOptions, 'replica'> {
  /** Puts the error of a commit in the class that the borrower's library has for it. */
  readonly mapError?: (error: Error) => Error;
}

type Statement = (query: unknown, values?: unknown, ...rest: unknown[]) => Promise<unknown>;

/** A connection of this package's drivers, whose statements pass through `query`. */
export interface QueryConnection extends DriverConnection {
  query: Statement;
}

/** One use of the shared connection. Each transaction in it, and each statement outside any, runs in a savepoint. */
export class Loan {
  #transaction: ServerBeginOptions | undefined;
  #hasSavepoint = false;
  #running: Promise<unknown> | undefined;

  constructor(
    private readonly source: LoanSource,
    private readonly lease: Lease,
    private readonly imitation: Imitation,
    readonly borrower: Borrower,
  ) {}

  /** Gives what the borrower takes for a connection of its own. */
  async start(real: DriverConnection): Promise<DriverConnection> {
    // At once, since a stream and a user's driver send their statements past the loan.
    await this.#open();
    const { mapError = (error: Error) => error } = this.borrower;
    const members: Record<string, unknown> = {
      begin: (options: ServerBeginOptions) => this.#begin(options),
      commit: () =>
        this.#track(this.#commit()).catch((error: Error) =>
          Promise.reject(this.lease.broken ? error : mapError(error)),
        ),
      rollback: () => this.#track(this.#undo()),
      release: (discard: boolean) => void this.#finish(discard).finally(() => this.source.giveBack(discard)),
    };
    for (const name of ['query', 'execute']) {
      const send = Reflect.get(real, name) as Statement | undefined;
      if (typeof send === 'function')
        members[name] = (...args: Parameters<Statement>) =>
          isToolQuery(args[0]) ? send.apply(real, args) : this.#send(send.bind(real), args);
    }
    if ('readAlone' in real) {
      members.readAlone = (send: () => Promise<unknown>, { refuseWrites, timeout, settings }: ReadOptions) =>
        this.#begin({ isolation: undefined, readOnly: refuseWrites, timeout, settings }).then(() =>
          this.#track(this.#alone(send())),
        );
    }
    return overlay(real, members);
  }

  async #open(): Promise<void> {
    if (this.#hasSavepoint) return;
    this.#hasSavepoint = true;
    await this.#savepoint('create').catch((error: unknown) => Promise.reject(this.#lose(error)));
  }

  async #begin(options: ServerBeginOptions): Promise<void> {
    this.#transaction = options;
    await this.#track(this.#open().then(() => this.lease.run(async () => this.imitation.begin?.(options))));
  }

  #send(send: Statement, args: Parameters<Statement>): Promise<unknown> {
    const [query, values = Object(query).values] = args;
    const sql: unknown = typeof query === 'string' ? query : (Object(query).sql ?? Object(query).text);
    const sending = async (): Promise<unknown> => {
      if (typeof sql === 'string') this.#admit(sql);
      await this.#open();
      if (typeof sql === 'string') await this.imitation.notice?.(sql, values);
      return send(...args);
    };
    return this.#track(this.#transaction ? sending() : this.#alone(sending()));
  }

  /** Ends a statement that is all of its transaction, so that the error of a deferred constraint belongs to it. */
  async #alone(running: Promise<unknown>): Promise<unknown> {
    const result = await running.catch(async (error: unknown) => {
      await this.#undo().catch(() => {});
      throw error;
    });
    await this.#commit();
    return result;
  }

  #admit(sql: string): void {
    // SQLite's connection still works after it has been discarded.
    if (this.lease.broken) throw this.lease.broken;
    const { dialect = 'postgres' } = this.source.driver;
    const { control, effect } = scanStatement(sql, dialect);
    if (control && !OWN_SAVEPOINT.test(sql)) {
      throw this.source.refusal(
        `would be ended by \`${sql.trim().slice(0, 100)}\``,
        `Run that before the test transaction begins, or ${WITHOUT_HELPER}.`,
      );
    }
    // MySQL cannot make part of a transaction read-only.
    if (dialect === 'mysql' && this.#transaction?.readOnly && effect === 'write') {
      throw new ReadOnlyError('the transaction', 'a statement that writes');
    }
  }

  async #commit(): Promise<boolean> {
    if (!this.#hasSavepoint) return true;
    try {
      await this.lease.run(async () => this.imitation.commit?.());
    } catch (error) {
      await this.#undo();
      // As COMMIT does after a failed statement.
      if (Object(Object(error).driverError ?? error).code === '25P02') return false;
      throw error;
    }
    // MySQL lets a view or a function write all the same.
    const isUndone = this.source.driver.dialect === 'mysql' && this.#transaction?.readOnly;
    await (isUndone ? this.#undo() : this.#end(['release']));
    return true;
  }

  #undo(): Promise<void> {
    return this.#end(['rollback', 'release']);
  }

  async #end(actions: readonly ('rollback' | 'release')[]): Promise<void> {
    if (!this.#hasSavepoint) return;
    this.#hasSavepoint = false;
    this.#transaction = undefined;
    try {
      for (const action of actions) await this.#savepoint(action);
      await this.lease.run(async () => this.imitation.end?.());
    } catch (error) {
      throw this.#lose(error);
    }
  }

  async #finish(discard: boolean): Promise<void> {
    await this.#running?.catch(() => {});
    if (!this.#hasSavepoint) return;
    try {
      await (discard || this.#transaction ? this.#undo() : this.#commit());
    } catch (error) {
      const problem = 'has undone a statement that ran outside any transaction and broke a deferred constraint';
      if (!this.lease.broken) this.source.refusal(problem, 'Run it in Transactions.run() to get its error.', error);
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
    return this.source.refusal(
      'was lost, with all that the test had written',
      `If the test breaks connections or commits in a stored procedure, ${WITHOUT_HELPER}.`,
      this.lease.broken,
    );
  }
}
