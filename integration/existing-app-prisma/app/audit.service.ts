import { BadRequestException, Inject, Injectable } from '@nestjs/common';
import { PrismaService } from './tokens.js';

@Injectable()
export class AuditService {
  constructor(@Inject(PrismaService) private readonly prisma) {}

  /** Most handlers end with this, so a text that it refuses makes them fail after a write. */
  async record(text) {
    if (text.includes('forbidden')) throw new BadRequestException();
    return await this.prisma.audit.create({ data: { text } });
  }
}

@Injectable()
export class VisitGuard {
  constructor(@Inject(AuditService) private readonly audit) {}

  async canActivate() {
    await this.audit.record('visit');
    return true;
  }
}
