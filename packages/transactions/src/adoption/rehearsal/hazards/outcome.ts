import { evidenceOf, type Run } from '../run.js';
import type { Done, Sent } from '../sent.js';
import type { Hazard } from './hazard.js';

/** What follows from a commit at the handler's end: what the handler gains, and the plainest ways in which it suffers. */
export class OutcomeHazard implements Hazard {
  sends(run: Run, sent: Sent): void {
    const { control, command, needsAutocommit, needsSession } = sent.statement;
    if ((control && !command) || needsAutocommit || needsSession)
      run.note('cannot-run-in-transaction', evidenceOf(sent));
    if (sent.table !== '') noteCaught(run);
  }

  done(run: Run, done: Done): void {
    if (run.hasEnded && done.hasChanged) run.note('late-write', evidenceOf(done));
  }

  ended(run: Run, failure: { readonly error: unknown } | undefined): void {
    const { stored, begun, record } = run;
    const { commitOn = [], idleWarning = 1000 } = run.prospect;
    const [first] = stored;
    if (new Set(stored.map((write) => write.own ?? write)).size > 1) record.gain ??= 'it writes more than once';
    if (first && failure && !commitOn.some((type) => failure.error instanceof type)) {
      record.gain = 'it wrote and then threw, and that write would be undone';
      run.note('write-then-error', evidenceOf(first));
    }
    if (first && run.handler.answersItself) run.note('reply-before-commit', evidenceOf(first));
    if (!failure) noteCaught(run);
    if (begun && idleWarning !== false && run.idleTime + run.busyTime > idleWarning)
      run.note('long-hold', evidenceOf(begun));
  }
}

function noteCaught(run: Run): void {
  if (run.failed) run.note('caught-statement-error', evidenceOf(run.failed.sent), run.failed.isFatal);
}
