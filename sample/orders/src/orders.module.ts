import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { BullModule } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { GraphQLModule } from '@nestjs/graphql';
import { TypeOrmModule } from '@nestjs/typeorm';
import { TransactionalModule } from 'nest-execution/typeorm';
import { Order } from './order.entity.js';
import { OrdersResolver, typeDefs } from './orders.resolver.js';
import { OrdersService, SHIPPING } from './orders.service.js';
import { ShippingProcessor } from './shipping.processor.js';
import { Stock } from './stock.entity.js';
import { StockService } from './stock.service.js';

@Module({
  imports: [
    TypeOrmModule.forRootAsync({
      // A real application would use migrations in place of `synchronize`.
      useFactory: () => ({
        type: 'postgres',
        url: process.env.DATABASE_URL,
        entities: [Order, Stock],
        uuidExtension: 'pgcrypto',
        installExtensions: false,
        synchronize: true,
      }),
    }),
    TransactionalModule.forFeature([Order, Stock]),
    GraphQLModule.forRoot<ApolloDriverConfig>({
      driver: ApolloDriver,
      typeDefs,
      includeStacktraceInErrorResponses: false,
    }),
    BullModule.forRootAsync({
      useFactory: () => ({ connection: { url: process.env.REDIS_URL }, prefix: process.env.QUEUE_PREFIX ?? 'shop' }),
    }),
    BullModule.registerQueue({
      name: SHIPPING,
      defaultJobOptions: { attempts: 5, backoff: { type: 'exponential', delay: 200 }, removeOnComplete: true },
    }),
  ],
  providers: [OrdersResolver, OrdersService, StockService, ShippingProcessor],
})
export class OrdersModule {}
