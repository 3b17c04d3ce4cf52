import { idOf } from '../access.js';
import { evidenceOf, type Run } from '../run.js';
import type { Done, Sent } from '../sent.js';
import type { Database } from './hazard.js';

/** For a statement that would stay outside the run's transaction. */
export function sendsApart(run: Run, sent: Sent, { dialect }: Database): void {
  if (sent.statement.command) return;
  // Such a lock is released on its own connection, before the commit.
  if (sent.statement.locks) run.lockedAt ??= sent.sentAt;
  // SQLite has one connection, which the transaction would hold.
  const isHarmful = dialect === 'sqlite' ? run.begun !== undefined : run.stored.some((write) => needs(sent, write));
  run.note('second-connection', evidenceOf(sent), isHarmful);
}

/** Whether `sent` may read the row of `write`, wait for its lock, or refer to it by a foreign key. */
function needs({ kind, table, row, statement }: Sent, write: Done): boolean {
  const id = idOf(write.table, write.row);
  if (table === write.table) {
    const other = idOf(table, row);
    const isOtherRow = other === undefined ? kind === 'insert' : id !== undefined && id !== other;
    if (!isOtherRow) return true;
  } else if (statement.relations.some((name) => name.toLowerCase() === write.table)) return true;
  if (kind === 'read') return false;
  // What cannot be read may do anything.
  if (kind === 'other') return !statement.changesNoRows;
  return [...row].some(([column, value]) => column !== 'id' && column.endsWith('id') && value === (id ?? value));
}
