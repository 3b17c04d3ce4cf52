import type { ModuleMetadata } from '@nestjs/common';
import { TransactionalModule } from 'nest-execution/typeorm';
import { TransfersModule } from '../../../sample/bank/src/transfers/transfers.module.js';
import { acquireTimeout, typeOrmRoot } from './settings.js';

/** The bank sample, with the statements that recur prepared. */
export const bank: ModuleMetadata = {
  imports: [typeOrmRoot(), TransactionalModule.forRoot({ acquireTimeout, prepare: true }), TransfersModule],
};
