import { Body, Controller, Get, Post } from '@nestjs/common';
import { IsInt, Max, Min } from 'class-validator';
import { PrismaService } from '../database/prisma.service.js';
import type { Invoice } from '../generated/client.js';

class CreateInvoiceDto {
  @IsInt() @Min(1) @Max(100_000_000) cents!: number;
}

type PublicInvoice = Omit<Invoice, 'chargeKey'>;

/** No query names a tenant. The database's policy does that. */
@Controller('invoices')
export class InvoicesController {
  constructor(private readonly prisma: PrismaService) {}

  @Get()
  list(): Promise<PublicInvoice[]> {
    return this.prisma.invoice.findMany({ omit: { chargeKey: true }, orderBy: { createdAt: 'desc' }, take: 100 });
  }

  @Post()
  create(@Body() { cents }: CreateInvoiceDto): Promise<PublicInvoice> {
    return this.prisma.invoice.create({ data: { cents }, omit: { chargeKey: true } });
  }
}
