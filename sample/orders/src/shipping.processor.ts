import { Processor, WorkerHost } from '@nestjs/bullmq';
import type { Job } from 'bullmq';
import type { Order } from './order.entity.js';
import { OrdersService, SHIPPING } from './orders.service.js';

/** Each attempt is one transaction: a failed one is rolled back before the queue tries again. */
@Processor(SHIPPING)
export class ShippingProcessor extends WorkerHost {
  constructor(private readonly orders: OrdersService) {
    super();
  }

  process(job: Job<Pick<Order, 'id'>>): Promise<void> {
    return this.orders.ship(job.data.id);
  }
}
