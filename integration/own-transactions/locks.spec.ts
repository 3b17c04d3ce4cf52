import { randomInt } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { deferred, sleep } from '../support/timing.js';
import { boom, fail, failureOf } from '../transactions/support/backends.js';
import { onServers, withOwnTransactions } from './own.support.js';

const LOCKS = {
  postgres: {
    take: (key) => `pg_advisory_lock(${key})::text`,
    release: (key) => `pg_advisory_unlock(${key})::int`,
    isFree: (key) => `pg_try_advisory_xact_lock(${key})::int`,
  },
  mariadb: {
    take: (key) => `GET_LOCK('spec_${key}', 20)`,
    release: (key) => `RELEASE_LOCK('spec_${key}')`,
    isFree: (key) => `IS_FREE_LOCK('spec_${key}')`,
  },
};

withOwnTransactions(({ database, kind, start }) => {
  const { take, release, isFree } = LOCKS[kind] ?? {};
  const newKey = () => randomInt(2 ** 40);
  const valueOf = async (sql, expression) => Number((await sql(`SELECT ${expression} AS it`))[0].it);
  const free = (key) => valueOf(database.query, isFree(key));
  const amount = (sql) => valueOf(sql, '(SELECT amount FROM item)');
  const increment = async (sql) => sql(`UPDATE item SET amount = ${(await amount(sql)) + 1}`);
  const seed = () => database.query('INSERT INTO item (id, amount) VALUES (1, 0)');

  test('two requests that write under a session lock, release it and go on working lose no update', async () => {
    const { tx, sql } = await start();
    const key = newKey();
    await seed();
    const request = async () => {
      await sql(`SELECT ${take(key)} AS it`);
      await increment(sql);
      const answer = await valueOf(sql, release(key));
      await sleep(100);
      return answer;
    };
    expect(await Promise.all([tx.run(request), tx.run(request)])).toEqual([1, 1]);
    expect([await amount(database.query), await free(key)]).toEqual([2, 1]);
  });

  test('a session lock is released at once before a write, and with the transaction after one', async () => {
    const { tx, sql, own, insert } = await start();
    const key = newKey();
    const around = async (sql, work) => {
      await sql(`SELECT ${take(key)} AS it`);
      await work();
      await valueOf(sql, release(key));
    };
    await tx.run(async () => {
      await around(sql, () => sql('SELECT id FROM item'));
      expect(await free(key)).toBe(1);
      await own((sql) => around(sql, () => sql('INSERT INTO item (id) VALUES (1)')));
      await insert(2);
      expect(await free(key)).toBe(0);
    });
    expect(await free(key)).toBe(1);
  });

  test.each([
    ['throws', fail],
    ['fails in a statement', (sql) => sql('SELECT * FROM missing')],
    ['succeeds', () => {}],
  ])('no lock of a statement that took two stays in the pool when the request %s', async (_, end) => {
    const { tx, sql } = await start();
    const [first, second] = [newKey(), newKey()];
    let held;
    const request = async () => {
      await sql(`SELECT ${take(first)} AS a, ${take(second)} AS b`);
      await valueOf(sql, release(first));
      held = [await free(first), await free(second)];
      await end(sql);
    };
    await tx.run(request).catch(() => {});
    expect([held, await free(first), await free(second)]).toEqual([[1, 0], 1, 1]);
  });

  test('Transactions.lock makes the requests of two applications take turns', async () => {
    const apps = [await start(), await start()];
    await seed();
    const request = ({ tx, sql }) => tx.run(() => tx.lock("order:'1'").then(() => increment(sql)));
    await Promise.all([...apps, ...apps, ...apps].map(request));
    expect(await amount(database.query)).toBe(6);
  });

  test('Transactions.lock waits up to a limit, and its lock ends with a rollback too', async () => {
    const [{ tx }, other] = [await start(), await start()];
    const [locked, done] = [deferred(), deferred()];
    const holder = failureOf(
      tx.run(async () => {
        await tx.lock('a');
        locked.resolve();
        await done.promise;
        fail();
      }),
    );
    await locked.promise;
    const error = await failureOf(other.tx.run(() => other.tx.lock('a', { timeout: 50 }))).finally(done.resolve);
    expect([error.name, await holder]).toEqual(['LockTimeoutError', boom]);
    await other.tx.run(() => other.tx.lock('a'));
  });

  test('Transactions.lock outlasts an own transaction that takes it and only reads', async () => {
    const [{ tx, own }, other] = [await start(), await start()];
    await tx.run(async () => {
      await own((sql) => tx.lock('b').then(() => sql('SELECT id FROM item')));
      expect((await failureOf(other.tx.run(() => other.tx.lock('b', { timeout: 50 })))).name).toBe('LockTimeoutError');
    });
  });
}, onServers);
