import { Body, Controller, Delete, Get, Inject, Param, Post, UseGuards } from '@nestjs/common';
import { Mutex } from 'async-mutex';
import { AuditService, VisitGuard } from './audit.service.js';
import { PrismaService, Settings } from './tokens.js';

@Controller('accounts')
export class AccountsController {
  private readonly mutex = new Mutex();

  constructor(
    @Inject(PrismaService) private readonly prisma,
    @Inject(AuditService) private readonly audit,
    @Inject(Settings) private readonly settings,
  ) {}

  async onModuleInit() {
    await this.prisma.account.create({ data: { name: 'house' } });
  }

  @Get(':id') show(@Param('id') id) {
    return this.prisma.account.findUnique({ where: { id: Number(id) } });
  }

  @Delete() purge() {
    return this.prisma.account.deleteMany();
  }

  @Post() @UseGuards(VisitGuard) async open(@Body() { name }) {
    const account = await this.prisma.account.create({ data: { name } });
    await this.audit.record(`opened ${name}`);
    return account;
  }

  @Post('rename') async rename(@Body() { id, name }) {
    await this.prisma.account.updateMany({ where: { name: `former ${name}` }, data: { name: '' } });
    return this.prisma.account.update({ where: { id }, data: { name } });
  }

  @Post('deposit') async deposit(@Body() { id, amount }) {
    await this.mutex.runExclusive(async () => {
      const { balance } = await this.prisma.account.findUnique({ where: { id } });
      await this.prisma.account.update({ where: { id }, data: { balance: balance + amount } });
    });
    await this.audit.record('deposit');
  }

  @Post('transfer') async transfer(@Body() { from, to, amount }) {
    await this.prisma.account.update({ where: { id: from }, data: { balance: { decrement: amount } } });
    await this.prisma.account.update({ where: { id: to }, data: { balance: { increment: amount } } });
  }

  @Post('invite') async invite(@Body() { name }) {
    await this.audit.record(`invited ${name}`);
    const { id } = await this.prisma.account.create({ data: { name } });
    const response = await fetch(this.settings.mailUrl, { method: 'POST', body: String(id) });
    return response.text();
  }

  @Post('settle') async settle(@Body() { id }) {
    await this.audit.record('settling');
    const settle = async (tx) => {
      const { balance } = await tx.account.findUnique({ where: { id } });
      await tx.account.update({ where: { id }, data: { balance: 0 } });
      return { paid: balance };
    };
    return this.prisma.$transaction(settle, { isolationLevel: 'Serializable', maxWait: 20_000, timeout: 20_000 });
  }
}
