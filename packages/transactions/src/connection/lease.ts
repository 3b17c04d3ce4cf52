import type { ConnectOptions, TransactionDriver } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ServerConnection } from '../server-connection.interface.js';
import { AcquireTimeoutError, ConnectionLostError, UnsupportedOperationError } from '../transaction.errors.js';
import type { Deadlines, Progress } from './deadlines.js';

/** What the leases of one data source share. */
export interface Lender {
  readonly dataSource: string;
  readonly deadlines: Deadlines;
  readonly leases: Set<Lease>;
  readonly options: { readonly prepare?: boolean };
}

/** A transaction that waits for the code that now asks for a connection. */
export interface Holder {
  readonly name: string;
  readonly holdsConnection: boolean;
}

/** Who asks for a connection. */
export interface Borrower {
  readonly suspended?: readonly Holder[];
  readonly replica?: boolean;
  readonly transaction?: ConnectOptions['transaction'];
  /** Its other statements, behind which it may be queueing. */
  readonly progress?: Progress;
}

/** One call on a connection. */
export type Send<T> = (connection: ServerConnection, lease: Lease) => Promise<T>;

/** Rows that have not all been read. */
export interface OpenStream extends Progress {
  /** Whether they flow into something that would wait for ever if they stopped. */
  readonly isPiped: boolean;
  cut(): void;
}

const EXHAUSTED =
  'The pool is starved or the database does not answer. Shorten the transactions, enlarge the pool or raise acquireTimeout.';
const STARVED =
  'This code asks for a second connection (REQUIRES_NEW or NOT_SUPPORTED) while its suspended transaction holds one. ' +
  'When every slot of the pool is held that way, all wait for each other: the pool is starved. Use NESTED or an ' +
  'onCommit hook instead, or make the pool larger than the number of such requests at once.';

/** The use of one connection, from asking for it to giving it back. No call on it outlasts its loss. */
export class Lease {
  /** Why the connection can no longer be used. */
  broken: Error | undefined;
  /** Set while the running call is a stream, which would not end by itself. */
  stream: OpenStream | undefined;
  isCommitting = false;
  #connection: ServerConnection | undefined;
  #reject: ((error: unknown) => void) | undefined;
  #onIdle: (() => void)[] | undefined;

  constructor(
    private readonly lender: Lender,
    readonly driver: TransactionDriver,
    private readonly foreign?: ServerConnection,
  ) {
    this.#connection = foreign;
  }

  /** For what needs no answer from the database. */
  get connection(): ServerConnection | undefined {
    return this.#connection;
  }

  get isHeld(): boolean {
    return this.#connection !== undefined;
  }

  get isBusy(): boolean {
    return this.#reject !== undefined;
  }

  acquire({ suspended, replica = false, transaction, progress }: Borrower): Promise<void> {
    const { dataSource, deadlines, leases } = this.lender;
    return new Promise((resolve, reject) => {
      const holder = suspended?.find(({ holdsConnection }) => holdsConnection);
      if (holder && this.driver.singleConnection) throw onlyConnection(dataSource, holder);
      const connecting = this.driver.connect({
        replica,
        transaction,
        timeout: deadlines.limit,
        onLost: (cause) => this.#lose(cause),
      });
      const deadline = deadlines.start(() => {
        const awaited = `a connection to the data source "${dataSource}"`;
        reject(new AcquireTimeoutError(awaited, deadlines.limit, holder ? STARVED : EXHAUSTED));
      }, progress);
      connecting.then(
        (connection) => {
          this.#connection = connection;
          if (this.lender.options.prepare) Object(connection).usePreparedStatements?.();
          // A pool cannot withdraw a request, so a connection that comes too late is handed straight back.
          if (!deadlines.cancel(deadline)) return this.release(this.broken !== undefined);
          if (!this.broken) return resolve(void leases.add(this));
          this.release(true);
          reject(this.broken);
        },
        (error: unknown) => {
          deadlines.cancel(deadline);
          reject(error);
        },
      );
    });
  }

  run<T>(send: Send<T>): Promise<T> {
    const connection = this.#connection;
    if (!connection || this.broken) return Promise.reject(this.broken ?? new Error('The connection was released.'));
    return new Promise((resolve, reject) => {
      const sent = Promise.resolve(send(connection, this));
      this.#reject = reject;
      sent.then(
        (value) => {
          this.#settle();
          resolve(value);
        },
        (error: unknown) => {
          if (this.driver.classify(error) === 'disconnected') this.#lose(error);
          this.#settle();
          reject(error);
        },
      );
    });
  }

  /** Gives the connection back after a call that ran outside any transaction, and failed. */
  releaseAfter(error: unknown): void {
    this.release(this.driver.classify(error) === 'other');
  }

  /** Resolves once no call is running. One that outlasts the limit costs the connection. */
  idle(): Promise<void> {
    if (!this.isBusy) return Promise.resolve();
    this.stream?.cut();
    const { deadlines } = this.lender;
    return new Promise((resolve) => {
      const deadline = deadlines.start(() => {
        const explanation = 'The connection was discarded, which rolls its transaction back.';
        this.abandon(new AcquireTimeoutError('the database to answer', deadlines.limit, explanation));
      });
      (this.#onIdle ??= []).push(() => {
        deadlines.cancel(deadline);
        resolve();
      });
    });
  }

  /** Like `run`, for a call that is quick unless the connection is dead. */
  runBriefly<T>(send: Send<T>): Promise<T> {
    const running = this.run(send);
    void this.idle();
    return running;
  }

  /** Fails the running call and every later one with `reason`, and discards the connection. */
  abandon(reason: Error): void {
    if (this.broken) return;
    this.broken = reason;
    this.#reject?.(reason);
    this.stream?.cut();
    this.#settle();
    this.release(true);
  }

  release(discard: boolean): void {
    const connection = this.#connection;
    this.#connection = undefined;
    if (!connection || this.foreign) return;
    this.lender.leases.delete(this);
    try {
      connection.release(discard);
    } catch (error) {
      logFailure(`Could not release a connection of the data source "${this.lender.dataSource}".`, error);
    }
  }

  #lose(cause: unknown): void {
    this.abandon(new ConnectionLostError(this.lender.dataSource, cause));
  }

  #settle(): void {
    this.#reject = this.stream = undefined;
    if (this.#onIdle) for (const wake of this.#onIdle.splice(0)) wake();
  }
}

function onlyConnection(dataSource: string, holder: Holder): Error {
  return new UnsupportedOperationError(
    `The data source "${dataSource}" has one connection, and the suspended transaction of ${holder.name} ` +
      'holds it.\nUse Propagation.NESTED or an onCommit hook in place of REQUIRES_NEW and NOT_SUPPORTED.',
  );
}
