import { BadRequestException } from '@nestjs/common';
import { Args, Mutation, Query, Resolver } from '@nestjs/graphql';
import type { Order } from './order.entity.js';
import { OrdersService } from './orders.service.js';
import type { Stock } from './stock.entity.js';
import { StockService } from './stock.service.js';

export const typeDefs = `
  enum Status { PLACED, SHIPPED }
  type Order { id: ID!, item: String!, quantity: Int!, status: Status! }
  type Stock { item: String!, available: Int!, reserved: Int! }
  type Query { orders: [Order!]!, stock: [Stock!]! }

  # Nullable, so that the reply still shows the other mutations of a document when one fails.
  type Mutation { placeOrder(item: String!, quantity: Int!): Order }`;

@Resolver()
export class OrdersResolver {
  constructor(
    private readonly orders: OrdersService,
    private readonly stock: StockService,
  ) {}

  @Query('orders')
  listOrders(): Promise<Order[]> {
    return this.orders.list();
  }

  @Query('stock')
  listStock(): Promise<Stock[]> {
    return this.stock.list();
  }

  @Mutation('placeOrder')
  placeOrder(@Args('item') item: string, @Args('quantity') quantity: number): Promise<Order> {
    if (!/^\P{Cc}{1,100}$/u.test(item)) throw new BadRequestException('An item has 1 to 100 printable characters.');
    if (quantity < 1) throw new BadRequestException('The quantity must be at least 1.');
    return this.orders.place(item, quantity);
  }
}
