import { ConflictException, Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectTransactionalRepository, Transactional } from 'nest-execution/typeorm';
import { Repository } from 'typeorm';
import { Stock } from './stock.entity.js';

const FIRST_STOCK = [
  { item: 'coffee', available: 100 },
  { item: 'tea', available: 10 },
];

/** Serves the mutation and the job alike: its repository follows the transaction of whichever is running. */
@Injectable()
export class StockService implements OnModuleInit {
  constructor(@InjectTransactionalRepository(Stock) private readonly stock: Repository<Stock>) {}

  // A lifecycle hook is no handler, so it asks for its transaction.
  @Transactional()
  async onModuleInit(): Promise<void> {
    await this.stock.createQueryBuilder().insert().values(FIRST_STOCK).orIgnore().execute();
  }

  list(): Promise<Stock[]> {
    return this.stock.find({ order: { item: 'ASC' } });
  }

  async reserve(item: string, quantity: number): Promise<void> {
    const row = await this.stock.findOne({ where: { item }, lock: { mode: 'pessimistic_write' } });
    if (!row || row.available < quantity) throw new ConflictException(`There is not enough ${item} in stock.`);
    await this.stock.update({ item }, { available: row.available - quantity, reserved: row.reserved + quantity });
  }

  async handOver(item: string, quantity: number): Promise<void> {
    await this.stock.decrement({ item }, 'reserved', quantity);
  }
}
