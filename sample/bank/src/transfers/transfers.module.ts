import { Module } from '@nestjs/common';
import { TransactionalModule } from 'nest-execution/typeorm';
import { AccountsModule } from '../accounts/accounts.module.js';
import { Transfer } from './transfer.entity.js';
import { TransfersController } from './transfers.controller.js';
import { TransfersService } from './transfers.service.js';

@Module({
  imports: [TransactionalModule.forFeature([Transfer]), AccountsModule],
  controllers: [TransfersController],
  providers: [TransfersService],
})
export class TransfersModule {}
