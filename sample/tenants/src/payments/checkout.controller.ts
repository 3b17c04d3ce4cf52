import { randomUUID } from 'node:crypto';
import {
  Body,
  ConflictException,
  Controller,
  HttpCode,
  HttpException,
  HttpStatus,
  NotFoundException,
  Param,
  ParseUUIDPipe,
  Post,
  Req,
} from '@nestjs/common';
import { IsString } from 'class-validator';
import { Propagation, Transactional, Transactions } from 'nest-execution/pg';
import { PrismaService } from '../database/prisma.service.js';
import { PaymentGateway } from './payment-gateway.js';

class CheckoutDto {
  @IsString() card!: string;
}

@Controller('invoices/:id/checkout')
export class CheckoutController {
  constructor(
    private readonly prisma: PrismaService,
    private readonly transactions: Transactions,
    private readonly gateway: PaymentGateway,
  ) {}

  /** The handler has no transaction, so no connection or lock is held while the payment service works. */
  @Post()
  @HttpCode(HttpStatus.ACCEPTED)
  @Transactional({ propagation: Propagation.NOT_SUPPORTED })
  async checkout(
    @Param('id', ParseUUIDPipe) id: string,
    @Body() { card }: CheckoutDto,
    @Req() { tenant }: { tenant: string },
  ): Promise<void> {
    const { key, cents } = await this.transactions.run({ name: 'checkout.claim' }, () => this.claim(id));
    const isAccepted = await this.gateway.charge({ key, cents, card, tenant, invoiceId: id });
    await this.transactions.run({ name: 'checkout.record' }, () => this.record(id, key, isAccepted));
    if (!isAccepted) throw new HttpException('The card was declined.', HttpStatus.PAYMENT_REQUIRED);
  }

  /** The key is stored before the call. A checkout that overlaps this one, or follows a crash, uses the same key. */
  private async claim(id: string): Promise<{ key: string; cents: number }> {
    const data = { status: 'charging', chargeKey: randomUUID() };
    await this.prisma.invoice.updateMany({ where: { id, status: 'open' }, data });
    const invoice = await this.prisma.invoice.findUnique({ where: { id } });
    if (!invoice) throw new NotFoundException();
    if (invoice.status !== 'charging' || !invoice.chargeKey)
      throw new ConflictException(`The invoice is ${invoice.status}.`);
    return { key: invoice.chargeKey, cents: invoice.cents };
  }

  /** It changes nothing if the webhook has come first. */
  private async record(id: string, chargeKey: string, isAccepted: boolean): Promise<void> {
    const data = { status: isAccepted ? 'pending' : 'open' };
    await this.prisma.invoice.updateMany({ where: { id, chargeKey, status: 'charging' }, data });
  }
}
