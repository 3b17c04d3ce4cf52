import { describe, expect, it } from '@jest/globals';
import { NoTransactionError, Propagation, TransactionalModule, Transactions } from 'nest-execution/typeorm';
import { closeAfterTest, serve } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { databaseWith, typeOrmOn } from './support/database.js';
import { codeOf } from './support/page.js';

const page = codeOf('docs/recipes/advisory-lock.md');
const db = databaseWith(page.schema);

async function start(settings = {}) {
  const { WithdrawalsModule } = await page.load('withdrawals.module.ts');
  const { Locks } = await page.load('locks.service.ts');
  const { app, call, logs } = await serve({
    imports: [typeOrmOn(db.url), TransactionalModule.forRoot(settings), WithdrawalsModule],
    providers: [Locks],
  });
  const withdraw = async (id, cents) => (await call(`/accounts/${id}/withdrawals`, { json: { cents } })).status;
  return { withdraw, logs, locks: app.get(Locks), transactions: app.get(Transactions) };
}

/** Has another server hold the lock, until the returned function is called. */
async function holdLock(key) {
  const { transactions } = await start({ idleWarning: false });
  const [taken, released] = [deferred(), deferred()];
  const holding = transactions.run(() =>
    transactions
      .lock(key)
      .then(taken.resolve)
      .then(() => released.promise),
  );
  await taken.promise;
  return closeAfterTest({ close: () => (released.resolve(), holding) }).close;
}

const stored = () => db.column('SELECT cents FROM withdrawals');

describe('the advisory lock recipe', () => {
  it.each([{}, { isolation: 'REPEATABLE READ' }])(
    'holds the limit under overlapping requests on two servers, however the id is spelled (%j)',
    async (settings) => {
      const servers = [await start(settings), await start(settings)];
      // Reads pass and inserts wait, so without the lock every request would see an empty table.
      const release = await db.hold('LOCK withdrawals IN SHARE MODE');
      const replies = Promise.all(
        Array.from({ length: 12 }, (_, index) => servers[index % 2].withdraw(`${'0'.repeat(index)}7`, 20_000)),
      );
      await db.untilWaiting(12);
      await release();
      expect((await replies).sort()).toEqual([201, 201, ...Array(10).fill(409)]);
      expect(await stored()).toEqual([20_000, 20_000]);
    },
  );

  it('releases the lock when the transaction fails', async () => {
    const [one, other] = [await start(), await start()];
    expect(await one.withdraw(7, -1)).toBe(500);
    expect(await other.withdraw(7, 1)).toBe(201);
    expect(await stored()).toEqual([1]);
  });

  it('gives up at the timeout, and delays no other account', async () => {
    await holdLock('withdrawals:7');
    const { withdraw, logs } = await start();
    const blocked = withdraw(7, 1);
    await db.untilWaiting(1);
    expect(await withdraw(8, 2)).toBe(201);
    expect(await blocked).toBe(500);
    expect(logs.errors.join()).toContain('LockTimeoutError');
    await until(
      async () =>
        (await db.query(`SELECT FROM pg_stat_activity WHERE datname = $1 AND wait_event = 'advisory'`, [db.name]))
          .length === 0,
    );
    expect(await stored()).toEqual([2]);
  });

  it('takes several locks without deadlock, in whichever order they are named', async () => {
    const { locks, transactions } = await start();
    const releases = [await holdLock('a'), await holdLock('b')];
    const both = Promise.all([
      transactions.run(() => locks.acquire('a', 'b')),
      transactions.run(() => locks.acquire('b', 'a')),
    ]);
    await db.untilWaiting(2);
    for (const release of releases) await release();
    await expect(both).resolves.toHaveLength(2);
  });

  it('tells whether a lock was free', async () => {
    const { locks, transactions } = await start();
    const attempt = () => transactions.run({ propagation: Propagation.REQUIRES_NEW }, () => locks.tryAcquire('job'));
    expect(await transactions.run(async () => [await locks.tryAcquire('job'), await attempt()])).toEqual([true, false]);
    expect(await attempt()).toBe(true);
  });

  it.each(['acquire', 'tryAcquire'])('refuses %s where the lock would protect nothing', async (method) => {
    const { locks } = await start();
    await expect(locks[method]('a')).rejects.toThrow(NoTransactionError);
  });
});
