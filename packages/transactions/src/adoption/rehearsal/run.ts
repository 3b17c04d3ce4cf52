import type { ListedHandler } from '../../../../common/src/index.js';
import type { DataSourceSettings, IsolationLevel } from '../../options/transaction-options.interface.js';
import { quote } from '../../transaction.errors.js';
import type { CallSite } from './call-site.js';
import type { EventLoop, LoopTurn } from './event-loop.js';
import { keep } from './recent.js';
import type { RehearsalKind } from './report/findings.js';
import type { Evidence, HandlerRecord } from './report/handler-record.js';
import { type Done, isCommitted, type Sent } from './sent.js';

/** What the transaction of a handler would be like. */
export interface Prospect extends Pick<DataSourceSettings, 'commitOn' | 'idleWarning' | 'onStatementError'> {
  readonly isolation: IsolationLevel;
  /** Whether its options have a read begin it too. */
  readonly beginsWithRead: boolean;
}

/** A time in which a run waited for something other than the database. */
export interface Pause {
  readonly from: number;
  readonly to: number;
  /** The runs that got an answer or ended just before it was over. */
  readonly wokenBy: readonly number[];
  /** Whether it talked to another server meanwhile. */
  readonly hasTalked: boolean;
}

export function evidenceOf({ statement, site }: Sent): Evidence {
  return { statement: quote(statement.sql), site };
}

let runs = 0;

/** What one run of a handler has done so far. The hazards draw their conclusions from it. */
export class Run {
  readonly id = ++runs;
  /** Its plain queries. */
  readonly reads: Done[] = [];
  /** Its other statements, which would begin its transaction. */
  readonly others: Done[] = [];
  readonly pauses: Pause[] = [];
  /** The line of the application that ran last. */
  site: CallSite | undefined;
  /** When it first took a lock that its transaction would know nothing of. */
  lockedAt: number | undefined;
  /** A statement that failed, and whether that would have ended its transaction. */
  failed: { readonly sent: Sent; readonly isFatal: boolean } | undefined;
  /** For how many milliseconds its transaction would have been open and idle. */
  idleTime = 0;
  /** For how many more it would have been open, while statements ran. */
  busyTime = 0;
  readonly #noted = new Map<RehearsalKind, boolean>();
  #pending = 0;
  #lastTurn: LoopTurn | undefined;
  #idle: { readonly since: number; readonly turn: LoopTurn; hasTalked: boolean } | undefined;

  constructor(
    readonly handler: ListedHandler,
    readonly record: HandlerRecord,
    readonly prospect: Prospect,
    /** How many more of its promises may be traced to their callers. */
    public traces: number,
    private readonly loop: EventLoop,
  ) {
    this.#rest();
  }

  get hasEnded(): boolean {
    return this.#lastTurn !== undefined;
  }

  /** Whether its commit would be behind it. What it starts last, and does not await, would still come first. */
  get isOver(): boolean {
    return this.hasEnded && this.#lastTurn !== this.loop.turn;
  }

  /** Its writes that others can see today, and could not see yet if it had a transaction. */
  get stored(): Done[] {
    return this.others.filter((done) => done.hasChanged && isCommitted(done));
  }

  /** The statement from which it would hold a connection. */
  get begun(): Done | undefined {
    const first = this.others.find((done) => isCommitted(done) && (done.hasChanged || !done.own));
    return first ?? (this.prospect.beginsWithRead ? this.reads.find(({ own }) => !own) : undefined);
  }

  /** Whether it is waiting, and not for the database. */
  get isPaused(): boolean {
    return !this.hasEnded && this.#idle !== undefined && this.#idle.turn !== this.loop.turn;
  }

  /** It waits for a connection or an answer until the returned function is called. */
  wait(): () => void {
    this.#wake();
    this.#pending++;
    let isOver = false;
    return () => {
      if (!isOver && --this.#pending === 0) this.#rest();
      isOver = true;
    };
  }

  talks(): void {
    if (this.#idle) this.#idle.hasTalked = true;
  }

  add(done: Done): void {
    if (this.begun) this.busyTime += done.doneAt - done.sentAt;
    this.loop.turn.add(this.id);
    if (done.statement.effect === 'read' && done.kind === 'read') keep(this.reads, done);
    else if (!done.statement.control && !done.statement.changesNoRows) keep(this.others, done);
  }

  end(): void {
    this.#wake();
    this.#lastTurn = this.loop.turn.add(this.id);
  }

  /** Counts once for each run. `isHazard` is for the kinds that are harmful only at times. */
  note(kind: RehearsalKind, evidence: Evidence, isHazard = false): void {
    const wasHazard = this.#noted.get(kind);
    if (wasHazard || wasHazard === isHazard) return;
    this.#noted.set(kind, isHazard);
    this.record.note(kind, evidence, { isHazard, runs: wasHazard === undefined ? 1 : 0 });
  }

  #rest(): void {
    this.#idle = { since: performance.now(), turn: this.loop.turn, hasTalked: false };
  }

  #wake(): void {
    if (this.#idle && this.isPaused) {
      const { since: from, hasTalked } = this.#idle;
      const to = performance.now();
      keep(this.pauses, { from, to, hasTalked, wokenBy: [...this.loop.turn] });
      if (this.begun) this.idleTime += to - from;
    }
    this.#idle = undefined;
  }
}
