import { Module } from '@nestjs/common';
import { TransactionalModule } from 'nest-execution/typeorm';
import { LedgerModule } from '../ledger/ledger.module.js';
import { Account } from './account.entity.js';
import { AccountsController } from './accounts.controller.js';
import { AccountsService } from './accounts.service.js';

@Module({
  imports: [TransactionalModule.forFeature([Account]), LedgerModule],
  controllers: [AccountsController],
  providers: [AccountsService],
  exports: [AccountsService],
})
export class AccountsModule {}
