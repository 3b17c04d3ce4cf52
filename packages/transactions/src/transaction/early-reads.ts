import { Catalog, type Verdict } from '../connection/catalog.js';
import { Lease, type LeaseRequest } from '../connection/lease.js';
import type { ReadOptions } from '../server-connection.interface.js';
import type { HeldConnection } from './sending/held-connection.js';
import type { Isolation } from './isolation.js';
import type { Observers } from './observers.js';
import type { QueuedStatement } from './sending/queued-statement.js';
import type { Attempt, Surroundings } from './source.js';

/** The parts of a transaction that its early reads depend on. */
export interface ReadingTransaction {
  readonly surroundings: Surroundings;
  readonly attempt: Attempt;
  readonly connection: HeldConnection;
  readonly isolation: Isolation;
  readonly observers: Observers;
  leaseRequest(replica: boolean): LeaseRequest;
}

/** From a connection that cannot send settings along with a read. */
const NEEDS_TRANSACTION = new Error('This read needs a transaction.');

type Read = Pick<QueuedStatement<unknown>, 'statement' | 'early'>;

/** The reads that run on the pool, side by side, while their transaction has not begun. */
export class EarlyReads {
  readonly #running = new Set<Lease>();
  #onDone: (() => void)[] | undefined;

  constructor(private readonly transaction: ReadingTransaction) {}

  get isReading(): boolean {
    return this.#running.size > 0;
  }

  /** How `read` can run so that nobody could tell. It is `false` if it cannot, and `undefined` if the server must say. */
  optionsFor({ statement, early }: Read): ReadOptions | false | undefined {
    const { surroundings, attempt, connection, observers } = this.transaction;
    const { engine, tenancy, pin } = surroundings;
    if (engine.runsOnBegin(tenancy) || attempt.follows || attempt.adopted || pin || connection.isNeeded) return false;
    const { driver } = connection.lease;
    const listener = engine.policy.readsAsAutocommit ? undefined : observers.listenerOf(driver);
    if ((listener && !listener.passive) || this.#needsSnapshot(early)) return false;
    const verdict = this.#catalogOf(early).verdictOn(engine, statement.relations);
    return verdict && this.#optionsUnder(verdict, early);
  }

  /** Like `optionsFor`, with the server's word. */
  async askFor(read: Read): Promise<ReadOptions | false> {
    const { surroundings, connection } = this.transaction;
    const { engine, suspended } = surroundings;
    const catalog = this.#catalogOf(read.early);
    const primary = Catalog.of(connection.lease.driver);
    // The primary has the level of the writes that may follow. If it is down, reads from the replica still go on.
    if (read.early === 'replica' && !primary.isolation) await primary.ask(engine, [], suspended).catch(() => {});
    const verdict = await catalog.ask(engine, read.statement.relations, suspended);
    return !this.#needsSnapshot(read.early) && this.#optionsUnder(verdict, read.early);
  }

  /** Calls `onFailure` before anyone who waits for the reads goes on, and tells it whether the read needs the transaction after all. */
  run<T>(
    { send, early }: QueuedStatement<T>,
    options: ReadOptions,
    onFailure: (error: unknown, needsTransaction: boolean) => Promise<T>,
  ): Promise<T> {
    const { transaction } = this;
    const lease = new Lease(transaction.surroundings.engine, transaction.connection.lease.driver);
    transaction.observers.start();
    this.#running.add(lease);
    return lease
      .acquireAndRun(
        transaction.leaseRequest(this.#usesReplica(early)),
        (connection) =>
          connection.readAlone?.(() => send(connection, lease), options) ??
          (options.settings ? Promise.reject(NEEDS_TRANSACTION) : send(connection, lease)),
      )
      .then(
        (result) => {
          lease.release(false);
          this.#end(lease);
          return result;
        },
        (error: unknown) => {
          const triedToWrite = lease.connection?.isRefusedWrite?.(error) ?? false;
          if (error === NEEDS_TRANSACTION) lease.release(false);
          else lease.releaseAfter(error);
          if (triedToWrite) this.#catalogOf(early).forget();
          try {
            return onFailure(error, triedToWrite || error === NEEDS_TRANSACTION);
          } finally {
            this.#end(lease);
          }
        },
      );
  }

  /** Resolves once none is running, or once `acquireTimeout` has passed. */
  done(): Promise<void> {
    const { deadlines } = this.transaction.surroundings.engine;
    return new Promise((resolve) => {
      const deadline = deadlines.start(resolve, this.transaction.connection);
      (this.#onDone ??= []).push(() => {
        deadlines.cancel(deadline);
        resolve();
      });
    });
  }

  /** Fails those that are running, and discards their connections. */
  abandon(reason: Error): void {
    for (const lease of this.#running) lease.abandon(reason);
  }

  /** For reads that nobody may be waiting for: one that stays silent must not keep its connection for ever. */
  async limit(): Promise<void> {
    // One that still waits for its connection is limited by the next round.
    while (this.isReading) {
      for (const lease of this.#running) void lease.idle();
      await this.done();
    }
  }

  #end(lease: Lease): void {
    this.transaction.connection.noteProgress();
    this.#running.delete(lease);
    if (this.#onDone && !this.isReading) for (const wake of this.#onDone.splice(0)) wake();
  }

  #usesReplica(early: Read['early']): boolean {
    const { isolation, connection } = this.transaction;
    return early === 'replica' || isolation.usesReplica(connection.lease.driver);
  }

  #catalogOf(early: Read['early']): Catalog {
    return Catalog.of(this.transaction.connection.lease.driver, this.#usesReplica(early));
  }

  /** Whether it is known that the statements would not each have a snapshot of their own anyway. */
  #needsSnapshot(early: Read['early']): boolean {
    const { isolation, connection } = this.transaction;
    // Run by itself, a read has the server's level, which must neither read dirty rows nor fail for the sake of others.
    const alone = this.#catalogOf(early).isolation;
    if (alone === undefined) return isolation.isAskedForSnapshot;
    return (
      alone === 'SERIALIZABLE' ||
      alone === 'READ UNCOMMITTED' ||
      isolation.levelOn(connection.lease.driver) !== 'READ COMMITTED'
    );
  }

  #optionsUnder(verdict: Verdict, early: Read['early']): ReadOptions | false {
    const { surroundings, attempt, connection } = this.transaction;
    const { engine, tenancy } = surroundings;
    if (this.#catalogOf(early).isolation === undefined) return false;
    const canGuard = (connection.lease.driver.dialect ?? 'postgres') === 'postgres';
    const isAllowed =
      verdict === 'plain' ||
      verdict === 'guarded' ||
      (verdict === 'secured' && engine.options.localSettings !== undefined) ||
      (engine.policy.readsAsAutocommit && canGuard);
    return (
      isAllowed && {
        refuseWrites: verdict !== 'plain',
        timeout: attempt.options.timeout,
        settings: engine.settingsFor(tenancy),
      }
    );
  }
}
