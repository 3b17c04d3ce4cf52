import { ExecutionAbandonedError, markRefusal } from '../../../common/src/index.js';
import type { ConnectOptions, TransactionDriver } from '../driver.interface.js';
import { logFailure } from '../log.js';
import type { ServerConnection } from '../server-connection.interface.js';
import { AcquireTimeoutError, ConnectionLostError, UnsupportedOperationError } from '../transaction.errors.js';
import type { Deadlines, Progress } from './deadlines.js';
import type { Overload } from './overload.js';
import { starvationOf } from './starvation.js';

/** What the leases of one data source share. */
export interface LeaseSource {
  readonly dataSource: string;
  readonly deadlines: Deadlines;
  /** Those that hold a connection or wait for one. */
  readonly leases: Set<Lease>;
  readonly overload: Overload;
  readonly options: { readonly prepare?: boolean };
  /** Whether a test has replaced the driver. */
  readonly isWrapped: boolean;
}

/** A transaction that waits for the code that now asks for a connection. */
export interface Suspended {
  readonly name: string;
  readonly holdsConnection: boolean;
}

/** Takes the place of the pool, for statements that must share one session. */
export interface Pin {
  lend(driver: TransactionDriver): Promise<ServerConnection>;
  takeBack(discard: boolean): void;
}

/** The milliseconds that some leases have spent waiting for their connections, and holding them. */
export interface Usage {
  wait: number;
  held: number;
}

/** Who asks for a connection. */
export interface LeaseRequest {
  /** For the list of who holds the pool. */
  readonly name?: string;
  readonly suspended?: readonly Suspended[];
  readonly replica?: boolean;
  readonly pin?: Pin;
  readonly transaction?: ConnectOptions['transaction'];
  /** Its other statements, behind which it may be queueing. */
  readonly progress?: Progress;
  readonly usage?: Usage;
  /** For a request that a starved pool may drop: whether nothing would be lost by that. */
  readonly isUnwanted?: () => boolean;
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

/** The use of one connection, from asking for it to giving it back. No call on it outlasts its loss. */
export class Lease {
  /** Why the connection can no longer be used. */
  broken: Error | undefined;
  /** Set while the running call is a stream, which would not end by itself. */
  stream: OpenStream | undefined;
  request: LeaseRequest | undefined;
  /** When it asked for its connection or, if it has one, when it got it. */
  since = 0;
  #connection: ServerConnection | undefined;
  /** Fails the running call, or the wait for the connection. */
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
    return this.#reject !== undefined && this.#connection !== undefined;
  }

  acquire(request: LeaseRequest): Promise<void> {
    return new Promise((resolve, reject) => this.#acquire(request, resolve, reject));
  }

  run<T>(send: Send<T>): Promise<T> {
    return new Promise((resolve, reject) => this.#call(send, resolve, reject));
  }

  /** Acquires the connection and makes one call on it. The caller releases it. */
  acquireAndRun<T>(request: LeaseRequest, send: Send<T>): Promise<T> {
    return new Promise((resolve, reject) => this.#acquire(request, () => this.#call(send, resolve, reject), reject));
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
    if (this.request?.usage) this.request.usage.held += performance.now() - this.since;
    this.#giveBack(connection, discard);
  }

  // These take callbacks, so that a statement costs one promise of ours, with or without a checkout.

  #acquire(request: LeaseRequest, proceed: () => void, reject: Reject): void {
    const { source, driver } = this;
    const { deadlines, leases, overload } = source;
    const { replica = false, transaction, pin, isUnwanted, usage } = request;
    const holder = request.suspended?.find(({ holdsConnection }) => holdsConnection);
    if (holder && driver.singleConnection) throw onlyConnection(source.dataSource, holder);
    let isLost = false;
    let mayPause = true;

    const onLost = (cause: unknown): void => {
      isLost = true;
      this.#lose(cause);
    };
    const stopWaiting = (): number => {
      const now = performance.now();
      deadlines.cancel(deadline);
      if (usage) usage.wait += now - this.since;
      this.#reject = undefined;
      return now;
    };
    const fail = (error: unknown): void => {
      if (this.#reject !== fail) return;
      stopWaiting();
      leases.delete(this);
      reject(error);
    };
    const arrive = (connection: ServerConnection): void => {
      // A pool cannot withdraw a request, so a connection that comes too late is handed straight back.
      if (this.#reject !== fail) return this.#giveBack(connection, isLost);
      if (isUnwanted) {
        const waited = performance.now() - this.since;
        const isDropped = overload.drops(waited, isUnwanted);
        const pause = !isDropped && mayPause ? overload.pauseAfter(waited) : 0;
        if (isDropped || pause > 0) this.#giveBack(connection, false);
        if (isDropped) return fail(dropped(request));
        mayPause &&= pause === 0;
        if (pause > 0) return void setTimeout(() => this.#reject === fail && connect(), pause);
      }
      this.since = stopWaiting();
      this.#connection = connection;
      if (source.options.prepare) connection.usePreparedStatements?.();
      proceed();
    };
    const connect = (): void => {
      try {
        (pin?.lend(driver) ?? driver.connect({ replica, transaction, timeout: deadlines.limit, onLost })).then(
          arrive,
          fail,
        );
      } catch (error) {
        fail(error);
      }
    };

    const deadline = deadlines.start(() => fail(starvationOf(source, holder !== undefined)), request.progress);
    this.request = request;
    this.since = deadline.due - deadlines.limit;
    this.#reject = fail;
    leases.add(this);
    connect();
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

  #giveBack(connection: ServerConnection, discard: boolean): void {
    try {
      if (this.request?.pin) this.request.pin.takeBack(discard);
      else connection.release(discard);
    } catch (error) {
      logFailure(`Could not release a connection of the data source "${this.source.dataSource}".`, error);
    }
  }

  #lose(cause: unknown): void {
    this.abandon(new ConnectionLostError(this.source.dataSource, cause));
  }

  #settle(): void {
    this.#reject = this.stream = undefined;
    if (this.#onIdle) for (const wake of this.#onIdle.splice(0)) wake();
  }
}

function dropped({ name = 'A request' }: LeaseRequest): Error {
  const error = new ExecutionAbandonedError(
    name,
    'its caller left while it waited for a connection, and it had written nothing',
  );
  markRefusal(error);
  return error;
}

function onlyConnection(dataSource: string, holder: Suspended): Error {
  return new UnsupportedOperationError(
    `The data source "${dataSource}" has one connection, and the suspended transaction of ${holder.name} ` +
      'holds it.\nUse Propagation.NESTED or an onCommit hook in place of REQUIRES_NEW and NOT_SUPPORTED.',
  );
}
