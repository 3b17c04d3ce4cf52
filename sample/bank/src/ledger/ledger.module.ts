import { Module } from '@nestjs/common';
import { TransactionalModule } from 'nest-execution/typeorm';
import { LedgerEntry } from './ledger-entry.entity.js';
import { LedgerService } from './ledger.service.js';

@Module({
  imports: [TransactionalModule.forFeature([LedgerEntry])],
  providers: [LedgerService],
  exports: [LedgerService],
})
export class LedgerModule {}
