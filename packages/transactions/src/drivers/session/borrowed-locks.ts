import { shared } from '../../../../common/src/index.js';
import { type LockCall, lockCallsOf } from '../../sql/session/lock-calls.js';
import { AcquireTimeoutError, quote, UnsupportedOperationError } from '../../transaction.errors.js';
import type { Server } from '../sender.js';

interface Hold extends LockCall {
  readonly owner: BorrowedLocks;
  readonly waiters: Set<() => void>;
}

const holdsByTransaction = shared('transactions.borrowed-locks', () => new WeakMap<object, Set<Hold>>());

/**
 * The session locks of one borrowed client. The clients of a transaction share one session, to which the server would
 * give a lock again, so they are kept apart here.
 */
export class BorrowedLocks {
  readonly #own = new Map<Hold, Set<Hold>>();

  /** `limit` is the longest wait, in milliseconds. */
  constructor(
    private readonly server: Server,
    private readonly limit: number,
  ) {}

  /** Calls `execute` when no other client of `transaction` has the locks that `sql` asks for. */
  async run<T>(transaction: object, sql: string, values: unknown, execute: () => Promise<T>): Promise<T> {
    const holds = holdsByTransaction.get(transaction) ?? new Set();
    holdsByTransaction.set(transaction, holds);
    const calls = lockCallsOf(sql, this.server, values);
    const taken: Hold[] = [];
    try {
      for (const call of calls.filter(({ action }) => action === 'take')) {
        const hold = await this.#take(holds, call, sql);
        if (hold) taken.push(hold);
        else if (call.isAlone) return this.#denied(await execute());
        else throw cannotDeny(sql);
      }
      const answer = await execute();
      const isRefused = calls[0]?.isAlone && [false, 0, '0', null].includes(Object.values(this.#rowOf(answer))[0] as 0);
      if (isRefused) for (const hold of taken) this.#free(hold);
      for (const call of calls) this.#follow(call);
      return answer;
    } catch (error) {
      for (const hold of taken) this.#free(hold);
      throw error;
    }
  }

  freeAll(): void {
    for (const hold of this.#own.keys()) this.#free(hold);
  }

  async #take(holds: Set<Hold>, call: LockCall, sql: string): Promise<Hold | undefined> {
    const due = performance.now() + Math.min(call.patience, this.limit);
    const isInTheWay = ({ owner, key, isShared }: Hold): boolean =>
      owner !== this && key === call.key && !(isShared && call.isShared);
    for (let rival; (rival = [...holds].find(isInTheWay));) {
      const left = due - performance.now();
      if (left > 0) await untilFreed(rival, left);
      else if (call.patience <= this.limit) return undefined;
      else throw timedOut(sql, this.limit);
    }
    const hold: Hold = { ...call, owner: this, waiters: new Set() };
    this.#own.set(hold, holds.add(hold));
    return hold;
  }

  #follow({ action, key, isShared }: LockCall): void {
    if (action === 'release-all') this.freeAll();
    if (action !== 'release') return;
    const hold = [...this.#own.keys()].find((own) => own.key === key && own.isShared === isShared);
    if (hold) this.#free(hold);
  }

  #free(hold: Hold): void {
    this.#own.get(hold)?.delete(hold);
    this.#own.delete(hold);
    for (const wake of hold.waiters) wake();
  }

  #rowOf(answer: unknown): Record<string, unknown> {
    return Object(answer)[this.server === 'postgres' ? 'rows' : 0]?.[0] ?? {};
  }

  /** The statement is sent for the shape of its answer. What it adds to the server's count goes when the transaction ends. */
  #denied<T>(answer: T): T {
    const row = this.#rowOf(answer);
    for (const column of Object.keys(row)) row[column] = this.server === 'postgres' ? false : 0;
    return answer;
  }
}

function untilFreed({ waiters }: Hold, limit: number): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      waiters.delete(wake);
      resolve();
    };
    const timer = setTimeout(wake, limit);
    waiters.add(wake);
  });
}

const HELD = 'a lock that another borrowed client of the same transaction holds';

function timedOut(sql: string, limit: number): Error {
  return new AcquireTimeoutError(HELD, limit, `Unlock it or release that client before ${quote(sql)}.`);
}

function cannotDeny(sql: string): Error {
  return new UnsupportedOperationError(
    `Cannot run ${quote(sql)}: it tries ${HELD}.\nSelect that call alone, so that it can answer that the lock is taken.`,
  );
}
