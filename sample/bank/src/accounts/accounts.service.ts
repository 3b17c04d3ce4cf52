import { ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import { In, Repository } from 'typeorm';
import { LedgerService } from '../ledger/ledger.service.js';
import { Account } from './account.entity.js';
import type { OpenAccountDto } from './open-account.dto.js';

@Injectable()
export class AccountsService {
  constructor(
    @InjectTransactionalRepository(Account) private readonly accounts: Repository<Account>,
    private readonly ledger: LedgerService,
  ) {}

  list(): Promise<Account[]> {
    return this.accounts.find({ order: { id: 'ASC' } });
  }

  async get(id: number): Promise<Account> {
    return (await this.accounts.findOneBy({ id })) ?? notFound(id);
  }

  async open({ owner, deposit }: OpenAccountDto): Promise<Account> {
    const account = await this.accounts.save({ owner, balance: deposit, frozen: false });
    await this.ledger.record(account.id, deposit, null);
    return account;
  }

  async freeze(id: number): Promise<Account> {
    await this.accounts.update(id, { frozen: true });
    return this.get(id);
  }

  /** Gives the accounts, locked until the request ends. Locking in the order of ids keeps transfers from deadlock. */
  async lock(...ids: number[]): Promise<Account[]> {
    const locked = await this.accounts.find({
      where: { id: In(ids) },
      order: { id: 'ASC' },
      lock: { mode: 'pessimistic_write' },
    });
    return ids.map((id) => locked.find((account) => account.id === id) ?? notFound(id));
  }

  /** Adds `amount`, which may be negative, to an account that `lock` gave. */
  async post(account: Account, amount: number, transferId: number): Promise<void> {
    if (account.frozen) throw new ConflictException(`Account ${account.id} is frozen.`);
    if (account.balance + amount < 0) throw new ConflictException(`Account ${account.id} has too little money.`);
    account.balance += amount;
    await this.accounts.update(account.id, { balance: account.balance });
    await this.ledger.record(account.id, amount, transferId);
  }
}

function notFound(id: number): never {
  throw new NotFoundException(`There is no account ${id}.`);
}
