import type { ConnectOptions, TransactionDriver } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ServerConnection } from '../server-connection.interface.js';
import { AcquireTimeoutError, ConnectionLostError, UnsupportedOperationError } from '../transaction.errors.js';
import type { Deadlines, Progress } from './deadlines.js';

/** What the leases of one data source share. */
export interface LeaseSource {
  readonly dataSource: string;
  readonly deadlines: Deadlines;
  readonly leases: Set<Lease>;
  readonly options: { readonly prepare?: boolean };
}

/** A transaction that waits for the code that now asks for a connection. */
export interface Suspended {
  readonly name: string;
  readonly holdsConnection: boolean;
}

/** Who asks for a connection. */
export interface LeaseRequest {
  readonly suspended?: readonly Suspended[];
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

type Reject = (error: unknown) => void;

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
  #connection: ServerConnection | undefined;
  /** Fails the running call. */
  #reject: Reject | undefined;
  #onIdle: (() => void)[] | undefined;

  /** A `foreign` connection belongs to someone else, and is never released. */
  constructor(
    private readonly source: LeaseSource,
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

  acquire(request: LeaseRequest): Promise<void> {
    return new Promise((resolve, reject) => this.#connect(request, resolve, reject));
  }

  run<T>(send: Send<T>): Promise<T> {
    return new Promise((resolve, reject) => this.#call(send, resolve, reject));
  }

  /** Acquires the connection and makes one call on it. The caller releases it. */
  acquireAndRun<T>(request: LeaseRequest, send: Send<T>): Promise<T> {
    return new Promise((resolve, reject) => this.#connect(request, () => this.#call(send, resolve, reject), reject));
  }

  /** Like `run`, for a call that is quick unless the connection is dead. */
  runBriefly<T>(send: Send<T>): Promise<T> {
    const running = this.run(send);
    void this.idle();
    return running;
  }

  /** Resolves once no call is running. One that outlasts the limit costs the connection. */
  idle(): Promise<void> {
    if (!this.isBusy) return Promise.resolve();
    this.stream?.cut();
    const { deadlines } = this.source;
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

  /** Fails the running call and every later one with `reason`, and discards the connection. */
  abandon(reason: Error): void {
    if (this.broken) return;
    this.broken = reason;
    this.#reject?.(reason);
    this.stream?.cut();
    this.#settle();
    this.release(true);
  }

  /** Gives the connection back after a call that ran outside any transaction, and failed. */
  releaseAfter(error: unknown): void {
    this.release(this.driver.classify(error) === 'other');
  }

  release(discard: boolean): void {
    const connection = this.#connection;
    this.#connection = undefined;
    if (!connection || this.foreign) return;
    this.source.leases.delete(this);
    try {
      connection.release(discard);
    } catch (error) {
      logFailure(`Could not release a connection of the data source "${this.source.dataSource}".`, error);
    }
  }

  // These two take callbacks, so that a statement costs one promise of ours, with or without a checkout.

  #connect(
    { suspended, replica = false, transaction, progress }: LeaseRequest,
    proceed: () => void,
    reject: Reject,
  ): void {
    const { dataSource, deadlines, leases, options } = this.source;
    const holder = suspended?.find(({ holdsConnection }) => holdsConnection);
    if (holder && this.driver.singleConnection) throw onlyConnection(dataSource, holder);
    const onLost = (cause: unknown): void => this.#lose(cause);
    const connecting = this.driver.connect({ replica, transaction, timeout: deadlines.limit, onLost });
    const deadline = deadlines.start(() => {
      const awaited = `a connection to the data source "${dataSource}"`;
      reject(new AcquireTimeoutError(awaited, deadlines.limit, holder ? STARVED : EXHAUSTED));
    }, progress);
    connecting.then(
      (connection: ServerConnection) => {
        this.#connection = connection;
        // A pool cannot withdraw a request, so a connection that comes too late is handed straight back.
        if (!deadlines.cancel(deadline)) return this.release(this.broken !== undefined);
        if (this.broken) {
          this.release(true);
          return reject(this.broken);
        }
        leases.add(this);
        if (options.prepare) Object(connection).usePreparedStatements?.();
        proceed();
      },
      (error: unknown) => {
        deadlines.cancel(deadline);
        reject(error);
      },
    );
  }

  #call<T>(send: Send<T>, resolve: (value: T) => void, reject: Reject): void {
    const connection = this.#connection;
    if (!connection || this.broken) return reject(this.broken ?? new Error('The connection was released.'));
    let sent: Promise<T>;
    try {
      sent = Promise.resolve(send(connection, this));
    } catch (error) {
      return reject(error);
    }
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
  }

  #lose(cause: unknown): void {
    this.abandon(new ConnectionLostError(this.source.dataSource, cause));
  }

  #settle(): void {
    this.#reject = this.stream = undefined;
    if (this.#onIdle) for (const wake of this.#onIdle.splice(0)) wake();
  }
}

function onlyConnection(dataSource: string, holder: Suspended): Error {
  return new UnsupportedOperationError(
    `The data source "${dataSource}" has one connection, and the suspended transaction of ${holder.name} ` +
      'holds it.\nUse Propagation.NESTED or an onCommit hook in place of REQUIRES_NEW and NOT_SUPPORTED.',
  );
}
