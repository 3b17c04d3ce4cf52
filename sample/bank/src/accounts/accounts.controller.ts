import { Body, Controller, Get, HttpCode, Param, Post } from '@nestjs/common';
import type { LedgerEntry } from '../ledger/ledger-entry.entity.js';
import { LedgerService } from '../ledger/ledger.service.js';
import { parseId } from '../validation.js';
import type { Account } from './account.entity.js';
import { AccountsService } from './accounts.service.js';
import { OpenAccountDto } from './open-account.dto.js';

@Controller('accounts')
export class AccountsController {
  constructor(
    private readonly accounts: AccountsService,
    private readonly ledger: LedgerService,
  ) {}

  @Post()
  open(@Body() body: OpenAccountDto): Promise<Account> {
    return this.accounts.open(body);
  }

  @Get()
  list(): Promise<Account[]> {
    return this.accounts.list();
  }

  @Get(':id')
  get(@Param('id', parseId) id: number): Promise<Account> {
    return this.accounts.get(id);
  }

  @Get(':id/ledger')
  async entries(@Param('id', parseId) id: number): Promise<LedgerEntry[]> {
    await this.accounts.get(id);
    return this.ledger.entriesOf(id);
  }

  @Post(':id/freeze')
  @HttpCode(200)
  freeze(@Param('id', parseId) id: number): Promise<Account> {
    return this.accounts.freeze(id);
  }
}
