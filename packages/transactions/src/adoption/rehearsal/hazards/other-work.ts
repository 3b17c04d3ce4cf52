import { idOf } from '../access.js';
import type { LoopTurn } from '../event-loop.js';
import { Recent } from '../recent.js';
import { evidenceOf, type Run } from '../run.js';
import type { Done } from '../sent.js';
import type { Hazard } from './hazard.js';

/** Other work that uses a run's rows before they would be committed, and a run that waits for it. */
export class OtherWorkHazard implements Hazard {
  /** The latest write to each row. A run that has ended is of no interest for long, and may be collected. */
  readonly #writers = new Recent<WeakRef<Run>>();

  done(run: Run, done: Done): void {
    if (run.hasEnded) return;
    const key = keyOf(done);
    if (done.hasChanged && key) this.#writers.set(key, new WeakRef(run));
    if (!done.hasChanged && isPoll(run, done)) run.note('waits-for-other-work', evidenceOf(done));
  }

  doneInBackground(done: Done, turn: LoopTurn, own: Run | undefined): void {
    const key = keyOf(done);
    const run = key ? this.#writers.get(key)?.deref() : undefined;
    const write = run === own ? undefined : run?.stored.find((stored) => keyOf(stored) === key);
    if (!run || !write) return;
    // A poller may come upon a new row at any time, but does not ask for it by its id as soon as it is written.
    if (done.kind === 'read' && turn.has(run.id)) run.note('event-after-write', evidenceOf(write));
    else if (run.isPaused && write.kind === 'insert') run.note('waits-for-other-work', evidenceOf(write));
  }
}

function keyOf({ table, row }: Done): string | undefined {
  const id = idOf(table, row);
  return id === undefined ? undefined : `${table} ${id}`;
}

/** It has asked the same again, with no write of its own in between, until the answer changed. */
function isPoll(run: Run, done: Done): boolean {
  const { stored, pauses } = run;
  const since = stored.at(-1)?.doneAt ?? Infinity;
  const question = [...done.row].join();
  const earlier = [...run.reads, ...run.others].filter(
    ({ sentAt, statement, row }) =>
      sentAt > since && statement.sql === done.statement.sql && [...row].join() === question,
  );
  const last = earlier.at(-1);
  if (!last || done.table === '' || done.namesClock || last.result === done.result) return false;
  // Asking twice is telling only about its own table, and after a pause.
  return (
    earlier.length > 1 ||
    (stored.some(({ table }) => table === done.table) && pauses.some(({ to }) => to > last.doneAt))
  );
}
