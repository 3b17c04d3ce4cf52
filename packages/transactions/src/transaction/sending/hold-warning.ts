import { AsyncResource } from 'node:async_hooks';
import type { Deadline, Deadlines, Progress } from '../../connection/deadlines.js';
import { quote } from '../../transaction.errors.js';
import type { HeldConnection } from './held-connection.js';
import type { Source } from '../source.js';

/** A transaction is old at this many times `idleWarning`, however busy it is. */
const OLD = 5;

/** Warns of an open transaction whose connection stands idle, or that has grown old. */
export class HoldWarning implements Progress {
  // One timer serves every transaction, so it has the async context of whichever came first.
  readonly #context = new AsyncResource('HoldWarning');
  readonly #oldAt: number;
  #deadline: Deadline;

  /** `sql` is the statement that began the transaction. */
  constructor(
    private readonly source: Source,
    private readonly deadlines: Deadlines,
    private readonly connection: HeldConnection,
    private readonly name: string,
    private readonly sql: string,
  ) {
    this.#oldAt = connection.movedAt + OLD * deadlines.limit;
    this.#deadline = this.#start();
  }

  /** Progress puts the deadline off, but not past old age. */
  get movedAt(): number {
    return Math.min(this.connection.movedAt, this.#oldAt - this.deadlines.limit);
  }

  cancel(): void {
    this.deadlines.cancel(this.#deadline);
  }

  #start(): Deadline {
    return this.deadlines.start(() => this.#context.runInAsyncScope(() => this.#check()), this);
  }

  #check(): void {
    const { source, connection, name } = this;
    const { limit } = this.deadlines;
    if (!connection.isHeld) return;
    const began = `It began with ${quote(this.sql)}.`;
    if (performance.now() >= this.#oldAt) {
      const fix = 'Do the work in several short transactions, or raise idleWarning.';
      const problem = `has been open for ${OLD * limit} ms, and keeps its connection and its locks all that time.`;
      return source.warnOnce(`old ${name}`, `The transaction of ${name} ${problem} ${began}\n${fix}`);
    }
    if (connection.lease.isBusy) return void (this.#deadline = this.#start());
    const fix = 'Make slow calls before the first write or in Transactions.onCommit(), or raise idleWarning.';
    source.warnOnce(
      `idle ${name}`,
      `The transaction of ${name} has held its connection idle for ${limit} ms. ${began}\n${fix}`,
    );
  }
}
