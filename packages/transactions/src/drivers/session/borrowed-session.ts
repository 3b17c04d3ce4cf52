import type { Readable } from 'node:stream';
import type { OwnTransactionOptions } from '../../propagation/blocks/own-options.js';
import { changesSession, scanStatement, type Statement } from '../../sql/statement.js';
import { ManualBlocks } from '../manual-blocks.js';
import { advised, misuseOf } from '../misuse.js';
import { type OpenRows, type Send, type Sender, type Server, streamOn } from '../sender.js';
import type { View } from '../view.js';
import { BorrowedLocks } from './borrowed-locks.js';
import { ClientEvents } from './client-events.js';
import { Commands } from './commands.js';
import { LastResults } from './last-results.js';

const BORROWED = 'a borrowed client of the TransactionalPool that was not released';

/**
 * What stands behind a borrowed client. Outside a transaction it is one real connection. Inside one, it keeps the turn
 * from the statement that changes the session. Either lasts until it is released.
 */
export class BorrowedSession implements Sender {
  /** For a client that is borrowed for one statement. A BEGIN or a lock would outlast it, so both are refused as on the pool. */
  refusesCommands = false;
  /** False for a client that has a block to itself, whose other users must not wait. */
  keepsTurn = true;
  readonly events = new ClientEvents();
  #isReleased = false;
  #hasChanged = false;
  /** Whether its latest statement has counted rows, which the next would overwrite, whoever sent it. */
  #isCounting = false;
  /** Libraries borrow at once and send some ticks later. Until this is called, the commit waits for their statement. */
  #letGo: (() => void) | undefined;
  #connection: ReturnType<View['onOneConnection']> | undefined;
  #turn: ManualBlocks | undefined;
  #inCallback: View | undefined;
  #blocks: ManualBlocks | undefined;
  #commands: Commands | undefined;
  #locks: BorrowedLocks | undefined;
  readonly #lastResults = new LastResults();
  /** How many statements its own connection has yet to answer, and what waits for that. */
  #unanswered = 0;
  #onAnswered: (() => void) | undefined;
  /** The latest call that later ones must not overtake. */
  #last: Promise<unknown> | undefined;

  constructor(private readonly pool: { readonly view: View; readonly server: Server }) {
    this.#letGo = pool.view.expect(BORROWED);
  }

  /** Where its statements go now. */
  get view(): View {
    return this.#blocks?.view ?? this.#around;
  }

  /** Its transactions and savepoints that are ended by hand. */
  get blocks(): ManualBlocks {
    return (this.#blocks ??= new ManualBlocks(() => this.#around, 'a borrowed client'));
  }

  /** As PostgreSQL reports it: idle, in a transaction, or in one that has failed. */
  get status(): 'I' | 'T' | 'E' {
    return this.#commands?.hasFailed ? 'E' : this.#blocks?.depth || this.#inCallback ? 'T' : 'I';
  }

  get #around(): View {
    const { view } = this.pool;
    if (this.#inCallback) return this.#inCallback;
    if (this.#turn) return this.#turn.view;
    if (this.#isReleased || view.context.scope?.hasEnded === false) return view;
    return (this.#connection ??= view.onOneConnection()).view;
  }

  send<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    const statement = scanStatement(sql, this.pool.server);
    if (statement.command && !this.refusesCommands && !this.#isReleased)
      this.#commands ??= new Commands(this.blocks, this.pool.server);
    const changes = changesSession(statement, values);
    const { usesSessionLocks, traces } = statement;
    if (
      !this.#commands &&
      !this.#last &&
      !this.#isCounting &&
      !changes &&
      !this.#hasChanged &&
      !usesSessionLocks &&
      !traces.countsRows
    )
      return this.#sent(this.#execute(statement, send, values));
    return this.#inOrder(async () => {
      this.#hasChanged ||= changes;
      this.#isCounting = traces.countsRows;
      // What a transaction sets for the session outlasts it, so the turn must be this client's before it begins.
      const begins = statement.command?.kind === 'begin' && !this.refusesCommands;
      if (this.keepsTurn && (begins || this.#hasChanged || this.#isCounting)) await this.#keepTurn();
      const execute = (): Promise<T> => this.#executeWithLocks(statement, send, values);
      try {
        return await (this.#commands ? this.#commands.run(statement, execute) : execute());
      } finally {
        if (!this.#isCounting && !this.#hasChanged) await this.#returnTurn();
      }
    });
  }

  stream(sql: string, open: OpenRows, isPiped: () => boolean): Promise<Readable> {
    const stream = (): Promise<Readable> => {
      this.#commands?.noteStatement();
      return this.#counted(streamOn(this.view, sql, open, isPiped));
    };
    return this.#last ? this.#inOrder(stream) : this.#sent(stream());
  }

  /** Runs an application's own transaction on this session. Its statements go there, whoever sends them. */
  transaction<T>(options: OwnTransactionOptions, name: string, work: () => T): Promise<Awaited<T>> {
    const around = this.#inCallback;
    const running = this.view.transaction(options, name, () => {
      this.#inCallback = this.pool.view.engine.pinned();
      return work();
    });
    return this.#sent(running).finally(() => (this.#inCallback = around));
  }

  /** Keeps the turn of the current transaction, if there is one, until the release. */
  async #keepTurn(): Promise<void> {
    const { view } = this.pool;
    if (this.#turn || this.#isReleased || this.status !== 'I' || view.context.scope?.hasEnded !== false) return;
    const turn = new ManualBlocks(view, BORROWED);
    await this.#sent(turn.beginExclusive());
    if (this.#isReleased) await turn.commit();
    else this.#turn = turn;
  }

  enter<T>(work: () => T): T {
    return this.view.enter(work);
  }

  /** Calls that were made before still run. A transaction that is left open rolls back. */
  release(discard = false): void {
    if (!this.#last && !this.#turn && !this.#blocks?.depth) return this.#sent(this.#leave(discard));
    const ending = this.#inOrder(async () => {
      try {
        while (this.#blocks?.depth) await this.#blocks.rollback();
        await this.#turn?.commit();
      } finally {
        this.#leave(discard);
      }
    });
    // What has failed in the turn has reached its sender, and the transaction.
    ending.catch(() => {});
  }

  #leave(discard: boolean): void {
    this.#isReleased = true;
    this.events.stop();
    this.#locks?.freeAll();
    const connection = this.#connection;
    if (connection && this.#unanswered > 0) this.#onAnswered = () => connection.release(discard);
    else connection?.release(discard);
    this.#connection = this.#turn = this.#commands = undefined;
    this.#hasChanged = this.#isCounting = false;
  }

  #executeWithLocks<T>(statement: Statement, send: Send<T>, values: unknown): Promise<T> {
    const execute = (): Promise<T> => this.#execute(statement, send, values);
    const { view, server } = this.pool;
    const { scope } = this.view.context;
    if (!statement.usesSessionLocks || !scope || scope.hasEnded || this.#isReleased) return execute();
    this.#locks ??= new BorrowedLocks(server, view.engine.deadlines.limit);
    return this.#locks.run(scope.transaction, statement.sql, values, execute);
  }

  #execute<T>(statement: Statement, send: Send<T>, values: unknown): Promise<T> {
    const { view } = this;
    const isOwn = this.#connection !== undefined && this.#connection.view === this.#around;
    const misuse = isOwn && !this.refusesCommands ? undefined : misuseOf(statement, this.pool.server, view);
    if (misuse) return Promise.reject(misuse);
    const transaction = view.context.scope?.transaction;
    const heard = this.events.heardDuring(send, isOwn);
    const guarded = transaction ? this.#lastResults.guard(transaction, statement, heard) : heard;
    return advised(statement, this.#counted(view.execute(statement.sql, guarded, values)));
  }

  /** A statement may ask for the client's connection some time after it was issued, and must still find it there. */
  #counted<T>(running: Promise<T>): Promise<T> {
    if (!this.#connection) return running;
    const answered = (): void => {
      if (--this.#unanswered > 0) return;
      this.#onAnswered?.();
      this.#onAnswered = undefined;
    };
    this.#unanswered++;
    running.then(answered, answered);
    return running;
  }

  async #returnTurn(): Promise<void> {
    if (this.status !== 'I') return;
    const turn = this.#turn;
    this.#turn = undefined;
    // What has failed in the turn has reached its sender, and the transaction.
    await turn?.commit().catch(() => {});
  }

  /** As on a real client, a call that is not awaited is still done before the next begins. */
  #inOrder<T>(call: () => Promise<T>): Promise<T> {
    const earlier = this.#last;
    const running = this.pool.view.underWay('a call on a borrowed client', () => earlier?.then(call) ?? call());
    const finish = (): void => void (this.#last === last && (this.#last = undefined));
    const last = (this.#last = running.then(finish, finish));
    return this.#sent(running);
  }

  /** Ends the commit's wait for the first call, now that `call` has been made. */
  #sent<T>(call: T): T {
    this.#letGo?.();
    this.#letGo = undefined;
    return call;
  }
}
