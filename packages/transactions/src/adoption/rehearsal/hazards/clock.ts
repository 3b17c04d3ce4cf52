import { evidenceOf, type Run } from '../run.js';
import type { Sent } from '../sent.js';
import type { Database, Hazard } from './hazard.js';

/** Milliseconds. Statements that follow each other at once have much the same time as it is. */
const NOTICEABLE = 20;

/** PostgreSQL's clock stands still in a transaction. */
export class ClockHazard implements Hazard {
  constructor(private readonly database: Database) {}

  sends(run: Run, sent: Sent): void {
    const { dialect, schema } = this.database;
    if (dialect !== 'postgres' || run.idleTime < NOTICEABLE) return;
    const isInsert = sent.kind === 'insert' || sent.kind === 'upsert';
    const takesDefault = isInsert && [...schema.columnsOf(sent.table).keys()].some((column) => !sent.row.has(column));
    if (sent.namesClock || takesDefault) run.note('frozen-clock', evidenceOf(sent));
  }
}
