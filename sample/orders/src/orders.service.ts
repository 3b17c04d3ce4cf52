import { InjectQueue } from '@nestjs/bullmq';
import { Injectable } from '@nestjs/common';
import { Queue } from 'bullmq';
import { InjectTransactionalRepository, Transactions } from 'nest-execution/typeorm';
import { firstValueFrom, from, timeout } from 'rxjs';
import { Repository } from 'typeorm';
import { Order } from './order.entity.js';
import { StockService } from './stock.service.js';

export const SHIPPING = 'shipping';

@Injectable()
export class OrdersService {
  constructor(
    @InjectTransactionalRepository(Order) private readonly orders: Repository<Order>,
    @InjectQueue(SHIPPING) private readonly shipping: Queue<Pick<Order, 'id'>>,
    private readonly stock: StockService,
    private readonly transactions: Transactions,
  ) {}

  list(): Promise<Order[]> {
    return this.orders.find({ order: { item: 'ASC', quantity: 'ASC' } });
  }

  async place(item: string, quantity: number): Promise<Order> {
    const order = await this.orders.save({ item, quantity, status: 'PLACED' });
    // Queued right here, the job could run before the order is stored, or for an order that never is.
    this.transactions.onCommit(() => this.queue(order));
    await this.stock.reserve(item, quantity);
    return order;
  }

  /** A queue may deliver a job twice, so an order that has been shipped is left alone. */
  async ship(id: string): Promise<void> {
    const { affected } = await this.orders.update({ id, status: 'PLACED' }, { status: 'SHIPPED' });
    if (!affected) return;
    const { item, quantity } = await this.orders.findOneByOrFail({ id });
    await this.stock.handOver(item, quantity);
  }

  // The reply waits for this hook, and BullMQ waits for a Redis that is down.
  private async queue({ id }: Order): Promise<void> {
    await firstValueFrom(from(this.shipping.add('ship', { id })).pipe(timeout(2_000)));
  }
}
