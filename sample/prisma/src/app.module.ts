import { type DynamicModule, Module } from '@nestjs/common';
import { TransactionalModule } from 'nest-execution/pg';
import { BookingsController } from './bookings.controller.js';
import { BookingsService } from './bookings.service.js';
import { PrismaService } from './prisma.service.js';

@Module({ controllers: [BookingsController], providers: [BookingsService, PrismaService] })
export class AppModule {
  static on(connectionString: string): DynamicModule {
    return { module: AppModule, imports: [TransactionalModule.forRoot({ pool: { connectionString } })] };
  }
}
