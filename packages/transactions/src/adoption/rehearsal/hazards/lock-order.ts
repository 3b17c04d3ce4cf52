import { idOf } from '../access.js';
import { Recent } from '../recent.js';
import type { Evidence, HandlerRecord } from '../report/handler-record.js';
import { evidenceOf, type Run } from '../run.js';
import { type Done, isCommitted } from '../sent.js';
import type { Database, Hazard } from './hazard.js';

/** The handlers that lock in one order, with the evidence against those that have not been told yet. */
type Users = Map<HandlerRecord, Evidence | undefined>;

const MOST_LOCKS = 10;

/** Locks that are short today and would last until the commit, in an order in which they can deadlock. */
export class LockOrderHazard implements Hazard {
  readonly #orders = new Recent<Users>();

  constructor(private readonly database: Database) {}

  done(run: Run, next: Done): void {
    const { dialect } = this.database;
    if (dialect === 'sqlite' || run.hasEnded || !locksOldRow(run, next)) return;
    const held = run.others.filter((done) => done.own?.outcome !== 'rolled-back' && locksOldRow(run, done));
    if (held.some((done) => isSameRow(done, next))) return;
    if (dialect === 'mysql' && this.#isParent(run, next)) run.note('lock-order', evidenceOf(next));
    const inTable = held.filter(({ table }) => table === next.table);
    for (const first of held.slice(0, MOST_LOCKS)) {
      const [order, reverse] = [orderOf(first, next), orderOf(next, first)];
      this.#meet(run, first, next, order, reverse);
    }
    // The request chooses the rows, as in a transfer, so other traffic would bring the very same two.
    if (inTable.length === 1) {
      this.#meet(run, inTable[0], next, directionOf(inTable[0], next), directionOf(next, inTable[0]));
    }
  }

  /** Two runs that have each inserted a child share a lock on the parent, and neither can then change it. */
  #isParent(run: Run, parent: Done): boolean {
    const keys = [...parent.row.values()];
    return run.stored.some(
      ({ kind, table, row }) =>
        (kind === 'insert' || kind === 'upsert') &&
        [...this.database.schema.columnsOf(table)].some(
          ([column, target]) => target === parent.table && (row.size === 0 || keys.includes(row.get(column) ?? '')),
        ),
    );
  }

  #meet(run: Run, first: Done, next: Done, order: string, reverse: string): void {
    if (order === reverse) return;
    // Two locks in one transaction of the application's own are held together already.
    const evidence = isCommitted(first) ? evidenceOf(next) : undefined;
    const users: Users = this.#orders.get(order) ?? new Map();
    const opponents = this.#orders.get(reverse);
    this.#orders.set(order, users.set(run.record, opponents ? undefined : (users.get(run.record) ?? evidence)));
    if (!opponents) return;
    if (evidence) run.note('lock-order', evidence);
    for (const [record, untold] of opponents) {
      if (untold && record !== run.record) record.note('lock-order', untold);
      opponents.set(record, undefined);
    }
  }
}

/** Nobody else can lock a row that the run has inserted. */
function locksOldRow(run: Run, { kind, table, row, hasChanged }: Done): boolean {
  if (table === '' || kind === 'insert' || !(hasChanged || kind === 'lock')) return false;
  const id = idOf(table, row);
  return (
    id === undefined ||
    !run.others.some((done) => done.kind === 'insert' && done.table === table && idOf(table, done.row) === id)
  );
}

/** An id that the server has made for an upsert does not say which row another request would ask for. */
function keyOf({ kind, table, row, given }: Done): string[] {
  const columns = kind === 'upsert' ? given : row;
  const id = idOf(table, columns);
  return id === undefined ? [...columns.values()] : [id];
}

/** The keys of two rows, up to the first column that tells them apart. Nothing if none does. */
function keysOf(first: Done, next: Done): [string[], string[]] | undefined {
  const [from, to] = [keyOf(first), keyOf(next)];
  const end = from.findIndex((value, at) => at < to.length && value !== to[at]) + 1;
  return end > 0 ? [from.slice(0, end), to.slice(0, end)] : undefined;
}

function isSameRow(first: Done, next: Done): boolean {
  if (first.table !== next.table) return false;
  const id = idOf(first.table, first.row);
  return (id !== undefined && id === idOf(next.table, next.row)) || !keysOf(first, next);
}

function orderOf(first: Done, next: Done): string {
  return JSON.stringify([first.table, first.table === next.table ? keysOf(first, next) : next.table]);
}

function directionOf(first: Done, next: Done): string {
  const [from = '', to = ''] = keysOf(first, next)?.map((key) => key.at(-1)) ?? [];
  const isRising = Number.isNaN(Number(from) - Number(to)) ? from < to : Number(from) < Number(to);
  return `${first.table} ${isRising ? 'rising' : 'falling'}`;
}
