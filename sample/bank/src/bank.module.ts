import { Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { TransactionalModule } from 'nest-execution/typeorm';
import { AccountsModule } from './accounts/accounts.module.js';
import { TransfersModule } from './transfers/transfers.module.js';

@Module({
  imports: [
    TypeOrmModule.forRootAsync({
      // A real application would use migrations in place of `synchronize`.
      useFactory: () => ({
        type: 'postgres',
        url: process.env.DATABASE_URL,
        autoLoadEntities: true,
        synchronize: true,
      }),
    }),
    // Optional. Under overload, a request fails after waiting this long for a connection.
    TransactionalModule.forRoot({ acquireTimeout: 5000 }),
    AccountsModule,
    TransfersModule,
  ],
  providers: [{ provide: APP_PIPE, useValue: new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true }) }],
})
export class BankModule {}
