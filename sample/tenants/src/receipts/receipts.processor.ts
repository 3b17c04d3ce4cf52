import { Processor, WorkerHost } from '@nestjs/bullmq';
import { Logger } from '@nestjs/common';
import type { Job } from 'bullmq';
import { Transactions } from 'nest-execution/pg';
import { PrismaService } from '../database/prisma.service.js';

export const RECEIPTS = 'receipts';

export interface Receipt {
  tenant: string;
  invoiceId: string;
}

@Processor(RECEIPTS)
export class ReceiptsProcessor extends WorkerHost {
  private readonly logger = new Logger(ReceiptsProcessor.name);

  constructor(
    private readonly prisma: PrismaService,
    private readonly transactions: Transactions,
  ) {
    super();
  }

  /** A job has the id of the request that added it, but no guard has given it a tenant. */
  process({ data: { tenant, invoiceId } }: Job<Receipt>): Promise<void> {
    return this.transactions.asTenant(tenant, () => this.send(invoiceId));
  }

  private async send(id: string): Promise<void> {
    const { cents, receiptSentAt } = await this.prisma.invoice.findUniqueOrThrow({ where: { id } });
    if (receiptSentAt) return;
    // A real application would call its mail service here. Nothing has been written yet, so no connection is held.
    this.logger.log(`Sent a receipt for ${cents} cents.`);
    await this.prisma.invoice.update({ where: { id }, data: { receiptSentAt: new Date() } });
  }
}
