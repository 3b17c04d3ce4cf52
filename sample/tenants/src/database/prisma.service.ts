import { Injectable, type OnModuleInit } from '@nestjs/common';
import { TransactionalPool, Transactions } from 'nest-execution/pg';
import { prismaAdapter, transactional } from 'nest-execution/prisma';
import { PrismaClient } from '../generated/client.js';

@Injectable()
export class PrismaService extends PrismaClient implements OnModuleInit {
  constructor(
    pool: TransactionalPool,
    private readonly transactions: Transactions,
  ) {
    super({ adapter: prismaAdapter(pool) });
    transactional(this);
  }

  /** PostgreSQL silently skips the policies for a superuser, a role with BYPASSRLS and the owner of a table. */
  async onModuleInit(): Promise<void> {
    const [{ active }] = await this.transactions.withoutTenant(
      () => this.$queryRaw<{ active: boolean }[]>`SELECT row_security_active('billing_invoice') AS active`,
    );
    if (active) return;
    throw new Error(
      "Row-level security does not apply to this role, so tenants would see each other's rows.\n" +
        'Connect as a role that is no superuser, has no BYPASSRLS and does not own the tables.',
    );
  }
}
