import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { TransactionalModule } from 'nest-execution/typeorm';
import { DataSource, type EntityManager, In, Repository } from 'typeorm';
import { Account } from '../../../sample/bank/src/accounts/account.entity.js';
import { LedgerEntry } from '../../../sample/bank/src/ledger/ledger-entry.entity.js';
import { Transfer } from '../../../sample/bank/src/transfers/transfer.entity.js';
import { Books, BooksController, check, type Order } from './books.js';
import { acquireTimeout, typeOrmRoot } from './settings.js';

const UNIQUE_VIOLATION = '23505';

/** Written for autocommit, with plain repositories. Without `forExistingApp()` it loses money. */
@Injectable()
class AutocommitBooks implements Books {
  constructor(
    private readonly dataSource: DataSource,
    @InjectRepository(Account) private readonly accounts: Repository<Account>,
    @InjectRepository(Transfer) private readonly transfers: Repository<Transfer>,
  ) {}

  async open(owner: string, deposit: number) {
    const account = await this.accounts.save({ owner, balance: deposit });
    await this.dataSource.manager.insert(LedgerEntry, { accountId: account.id, amount: deposit });
    return account;
  }

  freeze(id: number) {
    return this.accounts.update(id, { frozen: true });
  }

  /** A read, a write, a statement that fails and is caught, a transaction of its own, and more writes after that. */
  async transfer(order: Order) {
    const { from, to, amount } = order;
    await this.accounts.findOneByOrFail({ id: from });
    const { id } = await this.transfers.save({ ...order });
    await this.transfers.insert({ ...order }).catch((error) => {
      if (error.code !== UNIQUE_VIOLATION) throw error;
    });
    await this.dataSource.transaction(async (manager) => {
      const lock = { mode: 'pessimistic_write' } as const;
      await manager.find(Account, { where: { id: In([from, to]) }, order: { id: 'ASC' }, lock });
      await post(manager, from, -amount, id);
    });
    await post(this.dataSource.manager, to, amount, id);
  }
}

async function post(manager: EntityManager, accountId: number, amount: number, transferId: number): Promise<void> {
  const account = await manager.findOneByOrFail(Account, { id: accountId });
  account.balance += amount;
  check(account);
  await manager.update(Account, accountId, { balance: account.balance });
  await manager.insert(LedgerEntry, { accountId, amount, transferId });
}

export const bank: ModuleMetadata = {
  imports: [
    typeOrmRoot(),
    TypeOrmModule.forFeature([Account, LedgerEntry, Transfer]),
    TransactionalModule.forExistingApp({ acquireTimeout }),
  ],
  controllers: [BooksController],
  providers: [{ provide: Books, useClass: AutocommitBooks }],
};
