import { Recent } from '../recent.js';
import type { Evidence, HandlerRecord } from '../report/handler-record.js';
import { evidenceOf, type Run } from '../run.js';
import type { Done } from '../sent.js';
import type { Hazard } from './hazard.js';

/** The latest write that followed some question. */
interface Write {
  readonly run: number;
  readonly record: HandlerRecord;
  readonly evidence: Evidence;
  readonly doneAt: number;
}

/**
 * How a read stood to another run's write. `certain`: a lock library or a queue was at work. `handed-over`: it waited
 * for that write, and went on as the writer did. `waited`: it came after a pause that had that write in it, which may
 * be chance. `raced`: it came before that write, so nothing keeps the two apart.
 */
type Meeting = 'certain' | 'handed-over' | 'waited' | 'raced';

const TELLING_FIRST: readonly Meeting[] = ['certain', 'handed-over', 'waited', 'raced'];

/** A read and a write under the application's own lock. Runs that share rows without a lock soon race, and these never do. */
export class MutexHazard implements Hazard {
  readonly #writes = new Recent<Write>();
  readonly #tallies = new Map<HandlerRecord, Record<Meeting, number>>();
  readonly #counted = new WeakSet<Run>();

  done(run: Run, write: Done): void {
    if (!write.hasChanged) return;
    const { id, record } = run;
    const evidence = evidenceOf(write);
    const meetings = new Map<Meeting | undefined, Write | undefined>();
    // A later write to the table may come after the lock was released.
    const since = run.others.findLast(({ table, hasChanged }) => hasChanged && table === write.table)?.sentAt ?? 0;
    const reads = run.reads.filter(
      ({ table, statement, sentAt }) =>
        sentAt > since && (table === write.table || statement.relations.includes(write.table)),
    );
    for (const read of reads) {
      const other = this.#writes.get(questionOf(read));
      meetings.set(meetingOf(run, read, other), other);
    }
    // A lock may also guard a check of one table and a write to another.
    if (run.reads.some(({ sentAt }) => sentAt > (run.lockedAt ?? Infinity))) meetings.set('certain', undefined);
    for (const read of reads) {
      this.#writes.set(questionOf(read), { run: id, record, evidence, doneAt: write.doneAt });
    }
    const meeting = TELLING_FIRST.find((kind) => meetings.has(kind));
    if (!meeting || (this.#counted.has(run) && meeting !== 'certain')) return;
    this.#counted.add(run);
    if (this.#isLikely(record, meeting)) run.note('mutex', evidence);
    // The handler that held the lock is the one that would release it too early.
    const holder = meetings.get(meeting);
    if (!holder || holder.record === record || meeting === 'raced') return;
    if (this.#isLikely(holder.record, meeting)) holder.record.note('mutex', holder.evidence);
  }

  #isLikely(record: HandlerRecord, meeting: Meeting): boolean {
    const tally = this.#tallies.get(record) ?? { certain: 0, 'handed-over': 0, waited: 0, raced: 0 };
    this.#tallies.set(record, tally);
    tally[meeting]++;
    const isLikely =
      tally.certain > 0 || tally['handed-over'] > 4 * tally.raced || (tally.waited >= 3 && tally.raced === 0);
    if (!isLikely) record.withdraw('mutex');
    return isLikely && meeting !== 'raced';
  }
}

function questionOf({ table, row }: Done): string {
  return [table, ...[...row].sort()].join();
}

function meetingOf(run: Run, read: Done, other: Write | undefined): Meeting | undefined {
  if (!other) return undefined;
  if (other.run === run.id) {
    // A shared queue runs the task of a waiting request in the async context of the one before it.
    const isQueued = run.hasEnded && run.record.running > 0 && read.sentAt > other.doneAt;
    return isQueued ? 'handed-over' : undefined;
  }
  if (other.doneAt > read.sentAt) return 'raced';
  const pause = run.pauses.find(({ from, to }) => from < other.doneAt && other.doneAt < to && to <= read.sentAt);
  if (!pause) return undefined;
  return pause.hasTalked || pause.wokenBy.includes(other.run) ? 'handed-over' : 'waited';
}
