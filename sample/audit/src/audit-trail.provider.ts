import type { ExecutionContext } from '@nestjs/common';
import { EXECUTION_CONTEXT, executionProvider } from 'nest-execution';
import { RequestContext } from 'nest-execution/context';
import { AuditLog } from './audit-log.service.js';

/** What one request has changed. */
export class AuditTrail {
  readonly changes: string[] = [];

  note(change: string): void {
    this.changes.push(change);
  }
}

/** Lends a trail to each handler that reaches it, and records the trail once the handler has ended. */
export const auditTrailProvider = executionProvider({
  provide: AuditTrail,
  inject: [EXECUTION_CONTEXT, RequestContext, AuditLog],
  async useExecution(next, execution: ExecutionContext, context: RequestContext, log: AuditLog) {
    const trail = new AuditTrail();
    const record = {
      requestId: context.id,
      user: context.get('user') ?? 'anonymous',
      action: `${execution.getClass().name}.${execution.getHandler().name}`,
      changes: trail.changes,
    };
    try {
      await next(trail);
      log.add({ ...record, outcome: 'succeeded' });
    } catch (error) {
      log.add({ ...record, outcome: `failed: ${error instanceof Error ? error.message : String(error)}` });
      throw error;
    }
  },
});
