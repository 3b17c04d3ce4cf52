import type { DriverConnection, TransactionDriver } from '../driver.interface.js';
import { AcquireTimeoutError, ConnectionLostError } from '../transaction.errors.js';
import type { Deadlines } from './deadlines.js';
import { logFailure } from './log.js';

/** What the leases of one data source share. */
export interface Lender {
  readonly dataSource: string;
  readonly deadlines: Deadlines;
  readonly leases: Set<Lease>;
}

/** One call on a connection. */
export type Send<T> = (connection: DriverConnection, lease: Lease) => Promise<T>;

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
  interrupt: (() => void) | undefined;
  #connection: DriverConnection | undefined;
  #reject: ((error: unknown) => void) | undefined;
  #onIdle: (() => void)[] | undefined;

  constructor(
    private readonly lender: Lender,
    readonly driver: TransactionDriver,
    private readonly foreign?: DriverConnection,
  ) {
    this.#connection = foreign;
  }

  get isHeld(): boolean {
    return this.#connection !== undefined;
  }

  get isBusy(): boolean {
    return this.#reject !== undefined;
  }

  acquire(replica: boolean, holdsAnother: boolean): Promise<void> {
    const { dataSource, deadlines, leases } = this.lender;
    return new Promise((resolve, reject) => {
      const connecting = this.driver.connect({ replica, onLost: (cause) => this.#lose(cause) });
      const deadline = deadlines.start(() => {
        const awaited = `a connection to the data source "${dataSource}"`;
        reject(new AcquireTimeoutError(awaited, deadlines.limit, holdsAnother ? STARVED : EXHAUSTED));
      });
      connecting.then(
        (connection) => {
          this.#connection = connection;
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

  /** Resolves once no call is running. One that outlasts the limit costs the connection. */
  idle(): Promise<void> {
    if (!this.isBusy) return Promise.resolve();
    this.interrupt?.();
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
    this.interrupt?.();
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
    this.#reject = this.interrupt = undefined;
    if (this.#onIdle) for (const wake of this.#onIdle.splice(0)) wake();
  }
}
