import { Inject, Injectable, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import { Repository } from 'typeorm';
import { LedgerEntry } from './ledger-entry.entity.js';

/** Request-scoped because it notes who called. The transaction itself works in any scope. */
@Injectable({ scope: Scope.REQUEST })
export class LedgerService {
  constructor(
    @InjectTransactionalRepository(LedgerEntry) private readonly entries: Repository<LedgerEntry>,
    @Inject(REQUEST) private readonly request: { ip?: string },
  ) {}

  async record(accountId: number, amount: number, transferId: number | null): Promise<void> {
    await this.entries.insert({ accountId, amount, transferId, callerAddress: this.request.ip ?? null });
  }

  entriesOf(accountId: number): Promise<LedgerEntry[]> {
    return this.entries.find({ where: { accountId }, order: { id: 'ASC' } });
  }
}
