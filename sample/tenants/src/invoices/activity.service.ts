import { Injectable } from '@nestjs/common';
import { OnEvent } from '@nestjs/event-emitter';
import { AfterCommit } from 'nest-execution/transactions';
import { PrismaService } from '../database/prisma.service.js';

export const INVOICE_PAID = 'invoice.paid';

/** The feed that a tenant's users see. A failure here must not undo a payment. */
@Injectable()
export class ActivityService {
  constructor(private readonly prisma: PrismaService) {}

  /** It runs for the tenant of the request that emitted the event, in a transaction of its own. */
  @OnEvent(INVOICE_PAID)
  @AfterCommit()
  async onInvoicePaid(invoiceId: string): Promise<void> {
    await this.prisma.activity.create({ data: { text: `Invoice ${invoiceId} was paid.` } });
  }

  async latest(): Promise<string[]> {
    return (await this.prisma.activity.findMany({ orderBy: { id: 'desc' }, take: 100 })).map(({ text }) => text);
  }
}
