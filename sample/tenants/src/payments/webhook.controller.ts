import { InjectQueue } from '@nestjs/bullmq';
import { Body, Controller, HttpCode, HttpStatus, NotFoundException, Optional, Post, UseGuards } from '@nestjs/common';
import { EventEmitter2 } from '@nestjs/event-emitter';
import type { Queue } from 'bullmq';
import { IsNotEmpty, IsString, IsUUID } from 'class-validator';
import { Public } from '../auth/auth.guard.js';
import { PrismaService } from '../database/prisma.service.js';
import { INVOICE_PAID } from '../invoices/activity.service.js';
import { type Receipt, RECEIPTS } from '../receipts/receipts.processor.js';
import { SignatureGuard } from './signature.guard.js';

class ChargeSucceededDto {
  @IsString() @IsNotEmpty() id!: string;
  @IsString() @IsNotEmpty() tenant!: string;
  @IsUUID() invoiceId!: string;
}

@Public()
@UseGuards(SignatureGuard)
@Controller('webhooks/payments')
export class WebhookController {
  constructor(
    private readonly prisma: PrismaService,
    private readonly events: EventEmitter2,
    @Optional() @InjectQueue(RECEIPTS) private readonly receipts?: Queue<Receipt>,
  ) {}

  /** The event's id commits or rolls back with its work, so the payment service may deliver it any number of times. */
  @Post()
  @HttpCode(HttpStatus.NO_CONTENT)
  async onChargeSucceeded(@Body() { id, tenant, invoiceId }: ChargeSucceededDto): Promise<void> {
    const stored = await this.prisma.webhookEvent.createMany({ data: { id }, skipDuplicates: true });
    if (stored.count === 0) return;
    const paid = await this.prisma.invoice.updateMany({ where: { id: invoiceId }, data: { status: 'paid' } });
    if (paid.count === 0) throw new NotFoundException();

    // Both wait for the commit, and neither happens after a rollback.
    await this.receipts?.add('receipt', { tenant, invoiceId });
    this.events.emit(INVOICE_PAID, invoiceId);
  }
}
