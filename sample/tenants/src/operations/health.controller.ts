import { Controller, Get, ServiceUnavailableException } from '@nestjs/common';
import { Transactions } from 'nest-execution/pg';
import { Public } from '../auth/auth.guard.js';
import { PrismaService } from '../database/prisma.service.js';

@Public()
@Controller('health')
export class HealthController {
  constructor(
    private readonly prisma: PrismaService,
    private readonly transactions: Transactions,
  ) {}

  @Get()
  async check(): Promise<{ database: 'up' }> {
    try {
      await this.transactions.withoutTenant(() => this.prisma.$queryRaw`SELECT 1`);
      return { database: 'up' };
    } catch (cause) {
      throw new ServiceUnavailableException({ database: 'down' }, { cause });
    }
  }
}
