import { Injectable } from '@nestjs/common';
import { TransactionalPool } from 'nest-execution/pg';
import { prismaAdapter, transactional } from 'nest-execution/prisma';
import { PrismaClient } from './generated/client.js';

@Injectable()
export class PrismaService extends PrismaClient {
  constructor(pool: TransactionalPool) {
    super({ adapter: prismaAdapter(pool) });
    transactional(this);
  }
}
