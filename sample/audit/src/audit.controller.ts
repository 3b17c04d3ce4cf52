import { Controller, Get } from '@nestjs/common';
import { AuditLog, type AuditRecord } from './audit-log.service.js';

/** Does not reach the trail, so reading the log adds nothing to it. */
@Controller('audit')
export class AuditController {
  constructor(private readonly log: AuditLog) {}

  @Get()
  list(): AuditRecord[] {
    return this.log.records;
  }
}
