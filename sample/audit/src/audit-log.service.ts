import { Injectable } from '@nestjs/common';
import { RequestLogger } from './request.logger.js';

/** Who did what, and how it ended. */
export interface AuditRecord {
  requestId: string | undefined;
  user: string;
  action: string;
  changes: string[];
  outcome: string;
}

/** Keeps the records in memory. */
@Injectable()
export class AuditLog {
  readonly records: AuditRecord[] = [];

  constructor(private readonly logger: RequestLogger) {}

  add(record: AuditRecord): void {
    this.records.push(record);
    this.logger.log(`${record.action} by ${record.user} ${record.outcome}`);
  }
}
