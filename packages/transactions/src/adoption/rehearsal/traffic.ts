import type { TransactionDriver } from '../../driver.interface.js';
import { logFailure } from '../../log.js';
import type { TransactionContext } from '../../propagation/context.js';
import type { Engine } from '../../propagation/engine.js';
import { scanStatement } from '../../sql/statement.js';
import type { Transaction } from '../../transaction/transaction.js';
import { accessOf } from './access.js';
import type { EventLoop, LoopTurn } from './event-loop.js';
import { ClockHazard } from './hazards/clock.js';
import type { Database, Hazard } from './hazards/hazard.js';
import { LockOrderHazard } from './hazards/lock-order.js';
import { MutexHazard } from './hazards/mutex.js';
import { OtherWorkHazard } from './hazards/other-work.js';
import { OutcomeHazard } from './hazards/outcome.js';
import { OwnTransactionHazard } from './hazards/own-transaction.js';
import { sendsApart } from './hazards/second-connection.js';
import { OwnTransactions } from './own-transactions.js';
import { evidenceOf, type Run } from './run.js';
import { Schema } from './schema.js';
import { type Answer, doneWith, type Sent } from './sent.js';

/** On whose behalf code runs. */
export interface Caller {
  readonly run?: Run;
  /** For a listener: the run that has called it. */
  readonly startedBy?: Run;
  /** Whether a client waits for it. */
  readonly isRequest?: boolean;
  /** Whether its statements go to a connection that would stay outside the run's transaction. */
  readonly isApart?: boolean;
  /** The transaction that the run has had from its start. */
  readonly transaction?: Transaction;
}

/** A statement as a client is given it. */
export interface Query {
  readonly client: object;
  readonly sql: string;
  readonly values?: unknown;
  /** The text with the values in it, where only the client knows their places. */
  readonly formatted?: string;
  readonly isStream?: boolean;
  /** Whether the caller is known to have no connection of its own, so that it cannot begin a transaction by hand. */
  readonly isOnPool?: boolean;
}

interface Moment {
  readonly turn: LoopTurn;
  readonly context: TransactionContext;
}

/** Is told how a statement has ended. */
export type Settle = (error: unknown, answer?: Answer) => void;

/** Takes what the taps see, and shows it to the hazards. Nothing that goes wrong in here reaches the application. */
export class Traffic implements Database {
  readonly dialect: Database['dialect'];
  readonly schema: Schema;
  /** Says which statements the library sends for itself, outside any transaction. */
  isIgnored: (sql: string) => boolean = () => false;
  readonly #driver: TransactionDriver;
  readonly #hazards: readonly Hazard[];
  readonly #owns = new OwnTransactions();
  /** By client, until its first statement, which a pool may send in the async context of the client's last user. */
  readonly #asked = new WeakMap<object, Moment>();
  /** By client: who has begun the transaction that it is in. */
  readonly #beginners = new WeakMap<object, () => void>();
  #hasFailed = false;

  constructor(
    private readonly engine: Engine,
    private readonly loop: EventLoop,
  ) {
    this.#driver = engine.options.driver as TransactionDriver;
    this.dialect = this.#driver.dialect ?? 'postgres';
    this.schema = new Schema(this.dialect);
    this.#hazards = [
      new OutcomeHazard(),
      new MutexHazard(),
      new LockOrderHazard(this),
      new OtherWorkHazard(),
      new ClockHazard(this),
      new OwnTransactionHazard(this),
    ];
  }

  /** A pool is asked for a client. The returned function is told of it. */
  borrows({ run }: Caller): (client: object | undefined) => void {
    const asked = this.#now();
    const resume = run?.wait();
    return (client) => {
      resume?.();
      if (!client) return;
      this.#asked.set(client, asked);
      // BEGIN was sent on a pool, and not on a client that was kept.
      if (this.#owns.forget(client)) this.#beginners.get(client)?.();
    };
  }

  sends(caller: Caller, query: Query): Settle {
    const settle = this.#safely(() => this.#sends(caller, query));
    return (error, answer) => this.#safely(() => settle?.(error, answer));
  }

  /** The run talks to something other than the database. */
  callsOut(run: Run, kind: 'event-after-write' | 'http-after-write' | undefined, statement: string): void {
    if (run.isOver) return;
    run.talks();
    if (kind && run.stored.length > 0) run.note(kind, { statement, site: run.site });
  }

  ended(run: Run, failure: { readonly error: unknown } | undefined): void {
    run.end();
    this.#safely(() => this.#hazards.forEach((hazard) => hazard.ended?.(run, failure)));
  }

  #sends(caller: Caller, query: Query): Settle | undefined {
    const { client, sql, values, formatted = sql, isStream } = query;
    const { turn, context } = this.#asked.get(client) ?? this.#now();
    const { scope, autocommit } = context;
    const { run, isRequest, isApart } = caller;
    const statement = scanStatement(sql, this.dialect);
    this.#asked.delete(client);
    const onClient = this.#owns.onClient(client, statement.command);
    if (autocommit || this.isIgnored(sql) || (isRequest && !run)) return undefined;

    const transaction = scope?.hasEnded === false ? scope.transaction : undefined;
    const isOfRun = transaction !== undefined && transaction === caller.transaction;
    if (!isOfRun && transaction?.attempt.isIndependent) return undefined;
    const own = isOfRun ? undefined : (onClient ?? (transaction && this.#owns.ofEngine(transaction)));
    const resume = run?.wait();
    const access = accessOf(statement, formatted, values, this.dialect);
    const sent: Sent = { ...access, statement, own, site: run?.site, sentAt: performance.now() };
    if (run && !run.hasEnded) this.#examine(run, sent, query, isApart);
    if (isStream) return void resume?.();

    return (error, answer = {}) => {
      resume?.();
      if (error) return run && !isApart ? this.#failed(run, sent, error) : undefined;
      const done = doneWith(sent, answer);
      if (!isRequest) for (const hazard of this.#hazards) hazard.doneInBackground?.(done, turn, run);
      if (!run || isApart) return;
      for (const hazard of this.#hazards) hazard.done?.(run, done);
      if (done.hasChanged && caller.startedBy?.hasEnded) caller.startedBy.note('late-write', evidenceOf(done));
      run.add(done);
    };
  }

  #now(): Moment {
    return { turn: this.loop.turn, context: this.engine.context };
  }

  #examine(run: Run, sent: Sent, { client, isStream, isOnPool }: Query, isApart: boolean | undefined): void {
    if (isApart) return sendsApart(run, sent, this);
    const evidence = () => evidenceOf(sent);
    if (isStream && run.stored.length > 0) run.note('stream-after-write', evidence());
    if (sent.statement.command?.kind === 'begin') {
      const noteMisplaced = () => run.note('cannot-run-in-transaction', evidence());
      if (isOnPool) noteMisplaced();
      else this.#beginners.set(client, noteMisplaced);
    }
    for (const hazard of this.#hazards) hazard.sends?.(run, sent);
  }

  #failed(run: Run, sent: Sent, error: unknown): void {
    const isConflict = this.#driver.classify(error) === 'conflict' && run.begun !== undefined;
    const isFatal = isConflict || (!sent.own && run.prospect.onStatementError === 'abort');
    if (!run.failed?.isFatal) run.failed = { sent, isFatal };
  }

  #safely<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!this.#hasFailed) logFailure('The rehearsal could not follow a statement, and may miss a hazard.', error);
      this.#hasFailed = true;
      return undefined;
    }
  }
}
