import { beforeEach, describe, expect, it } from '@jest/globals';
import { Propagation, Transactions } from 'nest-execution/pg';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { databaseWith } from './support/database.js';
import { codeOf } from './support/page.js';

const BUILDERS = {
  kysely: async (db) => ({
    open: (id) => db.insertInto('accounts').values({ id, balance: 0 }).execute(),
    read: () => db.selectFrom('accounts').selectAll().execute(),
    ownTransaction: (work) => db.transaction().execute(work),
    unwrap: (error) => error,
  }),
  async drizzle(db, page) {
    const { accounts } = await page.load('schema.ts');
    return {
      open: (id) => db.insert(accounts).values({ id, balance: 0 }),
      read: () => db.query.accounts.findMany(),
      ownTransaction: (work) => db.transaction(work),
      unwrap: (error) => error.cause,
    };
  },
};

describe.each(Object.keys(BUILDERS))('the %s recipe', (name) => {
  const page = codeOf(`docs/recipes/${name}.md`);
  const serverUrl = process.env.DATABASE_URL;
  const db = databaseWith(page.schema);
  beforeEach(() => db.query('INSERT INTO accounts VALUES (1, 100), (2, 100)'));

  async function start() {
    const { AppModule } = await page.load('app.module.ts');
    const { Database } = await page.load('database.ts');
    process.env.DATABASE_URL = db.url;
    const { app, call } = await serve(AppModule).finally(() => (process.env.DATABASE_URL = serverUrl));
    const transfer = async (source, target, cents) =>
      (await call('/transfers', { json: { source, target, cents } })).status;
    return { transfer, transactions: app.get(Transactions), ...(await BUILDERS[name](app.get(Database), page)) };
  }

  const balances = () => db.column('SELECT balance FROM accounts ORDER BY id');
  const ids = () => db.column('SELECT id FROM accounts ORDER BY id');

  it('never overdraws an account under overlapping transfers', async () => {
    const { transfer } = await start();
    const statuses = await Promise.all(Array.from({ length: 20 }, () => transfer(1, 2, 30)));
    expect(statuses.sort()).toEqual([...Array(3).fill(201), ...Array(17).fill(409)]);
    expect(await balances()).toEqual([10, 190]);
    expect(await db.column('SELECT cents FROM transfers')).toEqual([30, 30, 30]);
  });

  it('runs opposite transfers without deadlock', async () => {
    const { transfer } = await start();
    const transfers = Array.from({ length: 40 }, (_, index) => (index % 2 ? transfer(1, 2, 1) : transfer(2, 1, 2)));
    expect(await Promise.all(transfers)).toEqual(Array(40).fill(201));
    expect(await balances()).toEqual([120, 80]);
  });

  it('stores nothing of a transfer that is refused, or whose last statement or commit fails', async () => {
    const { transfer } = await start();
    expect([await transfer(1, 2, -5), await transfer(1, 1, 5), await transfer(1, 9, 5)]).toEqual([400, 400, 404]);
    await db.query('ALTER TABLE transfers ADD CHECK (cents <> 13)');
    expect(await transfer(1, 2, 13)).toBe(500);
    await db.refuseCommits('transfers');
    expect(await transfer(1, 2, 5)).toBe(500);
    expect(await balances()).toEqual([100, 100]);
  });

  it('runs a query that a block returns inside that block', async () => {
    const { transactions, open } = await start();
    await transactions.run(() => open(3));
    await transactions.run(async () => {
      await expect(transactions.run({ propagation: Propagation.NESTED }, () => open(1))).rejects.toThrow();
      await open(4);
    });
    const failing = transactions.run(async () => {
      await transactions.run({ propagation: Propagation.REQUIRES_NEW }, () => open(5));
      await transactions.run({ propagation: Propagation.NOT_SUPPORTED }, () => open(6));
      await open(7);
      throw new Error('undo');
    });
    await expect(failing).rejects.toThrow('undo');
    expect(await ids()).toEqual([1, 2, 3, 4, 5, 6]);
  });

  it('retries a serialization failure', async () => {
    const { transactions, open, read } = await start();
    const bothRead = deferred();
    let runs = 0;
    const openNext = () =>
      transactions.run({ isolation: 'SERIALIZABLE', retry: { attempts: 5 } }, async () => {
        const { length } = await read();
        if (++runs === 2) bothRead.resolve();
        await bothRead.promise;
        await open(length + 1);
      });
    await Promise.all([openNext(), openNext()]);
    expect(await ids()).toEqual([1, 2, 3, 4]);
  });

  it("refuses the builder's own transaction, and a write outside any", async () => {
    const { transactions, open, ownTransaction, unwrap } = await start();
    const own = transactions.run(() => ownTransaction(async () => await open(3)));
    expect(await own.catch(unwrap)).toMatchObject({ code: 'UNSUPPORTED_OPERATION' });
    expect(await open(3).catch(unwrap)).toMatchObject({ code: 'NO_TRANSACTION' });
    expect(await ids()).toEqual([1, 2]);
  });
});
