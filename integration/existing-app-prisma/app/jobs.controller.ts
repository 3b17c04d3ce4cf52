import { setTimeout as sleep } from 'node:timers/promises';
import { Body, Controller, GatewayTimeoutException, Inject, Injectable, Post } from '@nestjs/common';
import { AuditService } from './audit.service.js';
import { PrismaService, Settings } from './tokens.js';

async function poll(ask) {
  for (let attempt = 0; attempt < 300; attempt++) {
    const answer = await ask();
    if (answer) return answer;
    await sleep(25);
  }
  throw new GatewayTimeoutException();
}

/** Works off the jobs in the database. */
@Injectable()
export class Worker {
  private isStopping = false;
  private working;

  constructor(@Inject(PrismaService) private readonly prisma) {}

  onModuleInit() {
    this.working = this.work();
  }

  onModuleDestroy() {
    this.isStopping = true;
    return this.working;
  }

  private async work() {
    for (; !this.isStopping; await sleep(100)) {
      const job = await this.prisma.job.findFirst({ where: { output: null } });
      if (!job) continue;
      await sleep(100);
      await this.prisma.job.update({ where: { id: job.id }, data: { output: job.input.toUpperCase() } });
    }
  }
}

@Controller('jobs')
export class JobsController {
  constructor(
    @Inject(PrismaService) private readonly prisma,
    @Inject(AuditService) private readonly audit,
    @Inject(Settings) private readonly settings,
  ) {}

  @Post('run') async run(@Body() { input }) {
    await this.audit.record(`running ${input}`);
    const { id } = await this.prisma.job.create({ data: { input } });
    return poll(async () => (await this.prisma.job.findUnique({ where: { id } })).output);
  }

  @Post('steps') async steps() {
    const first = await this.audit.record('first step');
    await sleep(100);
    const second = await this.audit.record('second step');
    return { apart: second.createdAt - first.createdAt };
  }

  @Post('remind') async remind() {
    await this.audit.record('reminding');
    const { id } = await this.audit.record('reminder');
    const ago = this.settings.dialect === 'postgres' ? "now() - interval '1 second'" : 'now(3) - INTERVAL 1 SECOND';
    const due = `SELECT text FROM audit WHERE id = ${id} AND created_at <= ${ago}`;
    return poll(async () => (await this.prisma.$queryRawUnsafe(due))[0]);
  }
}
