import { Module } from '@nestjs/common';
import { RequestContextModule } from 'nest-execution/context';
import { AuditLog } from './audit-log.service.js';
import { auditTrailProvider } from './audit-trail.provider.js';
import { AuditController } from './audit.controller.js';
import { NotesController } from './notes.controller.js';
import { NotesService } from './notes.service.js';
import { RequestLogger } from './request.logger.js';
import { USER_HEADER } from './user.js';

@Module({
  imports: [RequestContextModule.forRoot({ headers: { [USER_HEADER]: 'user' } })],
  controllers: [NotesController, AuditController],
  providers: [auditTrailProvider, AuditLog, NotesService, RequestLogger],
})
export class AppModule {}
