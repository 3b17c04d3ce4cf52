import { isStricter } from '../../../transaction/isolation.js';
import { evidenceOf, type Run } from '../run.js';
import type { OwnTransaction, Sent } from '../sent.js';
import type { Database, Hazard } from './hazard.js';

/** A transaction of the application's own, which would be a savepoint once the handler's has begun. */
export class OwnTransactionHazard implements Hazard {
  constructor(private readonly database: Database) {}

  sends(run: Run, sent: Sent): void {
    const { own, statement } = sent;
    const { begun } = run;
    if (!begun || statement.control || statement.command) return;
    // One that comes first and writes gives its level to the handler's transaction, and so to all that follows.
    const level = begun.own?.modes.isolation ?? run.prospect.isolation;
    const asked = own?.modes.isolation ?? run.prospect.isolation;
    const needsSnapshot =
      own?.modes.deferrable || own?.modes.consistentSnapshot || /pg_export_snapshot/i.test(statement.sql);
    if (own?.modes.isolation && isStricter(asked, level)) run.note('stricter-isolation', evidenceOf(sent));
    else if (needsSnapshot || (isStricter(level, asked) && asked !== 'READ UNCOMMITTED' && sent.table !== '')) {
      run.note('own-transaction', evidenceOf(sent));
    }
  }

  ended(run: Run): void {
    const { begun, reads, others, stored, prospect } = run;
    const owns = new Set([...reads, ...others].flatMap(({ own }) => own ?? []));
    for (const own of owns) {
      const beside = own.outcome === 'rolled-back' ? stored.find((write) => isDuring(own, write)) : undefined;
      // On MySQL, reads that have one snapshot today would each get their own.
      const isForSnapshot =
        this.database.dialect === 'mysql' && !own.modes.isolation && !others.some((done) => done.own === own);
      const losesSnapshot =
        isForSnapshot && begun && begun.doneAt < own.begunAt && prospect.isolation === 'READ COMMITTED';
      const harmed =
        beside ??
        (losesSnapshot ? reads.filter((read) => read.own === own && read.statement.isPortable)[1] : undefined);
      if (harmed) run.note('own-transaction', evidenceOf(harmed));
    }
  }
}

/** Such a write was probably made by the transaction's callback, on another connection, in order to outlive it. */
function isDuring(own: OwnTransaction, { own: other, sentAt }: Sent): boolean {
  return own.begunAt < (other?.begunAt ?? sentAt) && (other?.endedAt ?? sentAt) < (own.endedAt ?? -Infinity);
}
