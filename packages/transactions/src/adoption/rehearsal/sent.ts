import type { Statement, TransactionModes } from '../../sql/statement.js';
import type { TransactionOutcome } from '../../options/transaction-options.interface.js';
import { type Access, type Row, textOf } from './access.js';
import type { CallSite } from './call-site.js';

/** A transaction that the application has begun itself. */
export interface OwnTransaction {
  readonly modes: TransactionModes;
  readonly begunAt: number;
  outcome: TransactionOutcome | undefined;
  endedAt?: number;
}

/** One statement that a client has sent. */
export interface Sent extends Access {
  readonly statement: Statement;
  readonly site: CallSite | undefined;
  readonly own: OwnTransaction | undefined;
  readonly sentAt: number;
}

/** What the server has answered. */
export interface Answer {
  /** How many rows were changed, where the server says so. */
  readonly count?: number;
  readonly rows?: unknown;
  readonly fields?: readonly { readonly name: string }[];
  readonly insertId?: unknown;
}

/** One statement that has succeeded. Its `row` also has the id of the first row that it changed, where that is known. */
export interface Done extends Sent {
  readonly doneAt: number;
  readonly hasChanged: boolean;
  /** `row` without what the answer has added. */
  readonly given: Row;
  /** The first row of the result, and the number of rows. */
  readonly result: string;
}

export function doneWith(sent: Sent, answer: Answer): Done {
  const rows = Array.isArray(answer.rows) ? answer.rows : [];
  const first = rowOf(rows[0], answer.fields);
  const hasChanged = changesRows(sent) && answer.count !== 0;
  const id = first.get('id') ?? (sent.kind === 'insert' && answer.insertId ? textOf(answer.insertId) : undefined);
  const row = hasChanged && id !== undefined ? new Map([['id', id], ...sent.row]) : sent.row;
  return {
    ...sent,
    row,
    given: sent.row,
    doneAt: performance.now(),
    hasChanged,
    result: [rows.length, ...first.values()].join(),
  };
}

function changesRows({ kind, statement }: Sent): boolean {
  if (kind !== 'other') return kind !== 'read' && kind !== 'lock';
  const { control, changesNoRows, needsAutocommit, needsSession, sql } = statement;
  return !control && !changesNoRows && !needsAutocommit && !needsSession && !/^\s*pragma\b/i.test(sql);
}

function rowOf(row: unknown, fields: Answer['fields']): Row {
  const entries = Object.entries(Object(row));
  const nameOf = (key: string): string => (Array.isArray(row) ? (fields?.[Number(key)]?.name ?? key) : key);
  return new Map(entries.map(([key, value]) => [nameOf(key).toLowerCase(), textOf(value)]));
}

/** Whether others can see what it did. */
export function isCommitted({ own }: Sent): boolean {
  return !own || own.outcome === 'committed';
}
