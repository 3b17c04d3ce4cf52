import { Injectable, type ModuleMetadata, type OnModuleInit } from '@nestjs/common';
import { TransactionalModule, TransactionalPool, Transactions } from 'nest-execution/pg';
import type { Pool } from 'pg';
import { Books, BooksController, check, type Order } from './books.js';
import { acquireTimeout } from './settings.js';

const TABLES = [
  'bank_account (id serial PRIMARY KEY, owner text, balance int, frozen boolean DEFAULT false)',
  'bank_transfer (id serial PRIMARY KEY, reference text UNIQUE, "from" int, "to" int, amount int)',
  'bank_ledger_entry (id serial PRIMARY KEY, "accountId" int, amount int, "transferId" int)',
];
const OPEN = 'INSERT INTO bank_account (owner, balance) VALUES ($1, $2) RETURNING id';
const STORE = 'INSERT INTO bank_transfer (reference, "from", "to", amount) VALUES ($1, $2, $3, $4) RETURNING id';
const CHANGE = 'UPDATE bank_account SET balance = balance + $2 WHERE id = $1 RETURNING balance, frozen';
const RECORD = 'INSERT INTO bank_ledger_entry ("accountId", amount, "transferId") VALUES ($1, $2, $3)';

/** Uses the stand-in pool in both ways that libraries do: through `query`, and through a borrowed client. */
@Injectable()
class PoolBooks implements Books, OnModuleInit {
  constructor(
    private readonly pool: TransactionalPool,
    private readonly transactions: Transactions,
  ) {}

  onModuleInit() {
    return this.transactions.run(async () => {
      for (const table of TABLES) await this.pool.query(`CREATE TABLE IF NOT EXISTS ${table}`);
    });
  }

  async open(owner: string, deposit: number) {
    const [account] = (await this.pool.query(OPEN, [owner, deposit])).rows;
    await this.pool.query(RECORD, [account.id, deposit, null]);
    return account;
  }

  freeze(id: number) {
    return this.pool.query('UPDATE bank_account SET frozen = true WHERE id = $1', [id]);
  }

  /** A read, a write, a transaction that is begun by hand, and more writes after that. */
  async transfer({ reference, from, to, amount }: Order) {
    await this.pool.query('SELECT owner FROM bank_account WHERE id = $1', [from]);
    const [{ id }] = (await this.pool.query(STORE, [reference, from, to, amount])).rows;
    const client = await this.pool.connect();
    try {
      await client.query('BEGIN');
      await client.query('SELECT FROM bank_account WHERE id IN ($1, $2) ORDER BY id FOR UPDATE', [from, to]);
      await post(client, from, -amount, id);
      await client.query('COMMIT');
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
    await post(this.pool, to, amount, id);
  }
}

async function post(on: Pick<Pool, 'query'>, accountId: number, amount: number, transferId: number): Promise<void> {
  check((await on.query(CHANGE, [accountId, amount])).rows[0]);
  await on.query(RECORD, [accountId, amount, transferId]);
}

export const bank: ModuleMetadata = {
  imports: [TransactionalModule.forRoot({ pool: { connectionString: process.env.DATABASE_URL }, acquireTimeout })],
  controllers: [BooksController],
  providers: [{ provide: Books, useClass: PoolBooks }],
};
