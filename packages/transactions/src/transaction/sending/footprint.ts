import type { Statement } from '../../sql/statement.js';

/** From the least to the most: plain reads, local settings and cursors, what may write or lock, and what is known to. */
const EXTENTS = ['reads', 'state', 'attempts', 'changes'] as const;

export type Extent = (typeof EXTENTS)[number];

/** Beyond this many, the relations are not worth asking about. */
const MOST_RELATIONS = 100;

/** What the statements since BEGIN may have left in the transaction, as far as their texts and answers show. */
export class Footprint {
  /** How many of them are not plain reads. */
  writes = 0;
  /** Whether one of them may have changed rows. */
  hasWritten = false;
  /** Whether one of them has read a table, and so may have taken a snapshot. */
  hasRead = false;
  /** What they have read, until one of them writes. */
  relations: Set<string> | undefined;
  #extent = 0;

  note(statement: Statement): void {
    const { effect, changesNoRows, usesSessionLocks } = statement;
    if (effect !== 'read') this.writes++;
    else this.hasRead ||= statement.relations.length > 0 && !statement.locks;
    this.hasWritten ||= effect !== 'read' && !changesNoRows && !(effect === 'unsure' && usesSessionLocks);
    if (!this.isWithin('attempts')) return;
    this.#extent = Math.max(this.#extent, EXTENTS.indexOf(extentOf(statement)));
    if (effect !== 'read') return;
    for (const name of statement.relations) (this.relations ??= new Set()).add(name);
    if (this.relations && this.relations.size > MOST_RELATIONS) this.#extent = EXTENTS.length - 1;
  }

  /** Hears the answer to a statement. One that has reached rows saves asking the server. */
  noteAnswer({ effect, changesNoRows }: Statement, answer: unknown): void {
    if (effect !== 'write' || changesNoRows) return;
    const rows: unknown = Object(answer).rowCount ?? Object(Object(answer)[0]).affectedRows;
    if (typeof rows === 'number' && rows > 0) this.#extent = EXTENTS.length - 1;
  }

  isWithin(extent: Extent): boolean {
    return this.#extent <= EXTENTS.indexOf(extent);
  }

  /** For after `onBegin`, whose settings the next BEGIN would make again. */
  forgetState(): void {
    if (this.isWithin('state')) this.#extent = 0;
  }
}

function extentOf({ effect, locks, notifies, changesNoRows, changesSession, leavesLocalState }: Statement): Extent {
  if (notifies) return 'changes';
  if (locks) return 'attempts';
  // What is set for the session outlasts a COMMIT.
  if (effect === 'read' || (changesNoRows && changesSession && !leavesLocalState)) return 'reads';
  return changesNoRows ? 'state' : 'attempts';
}
