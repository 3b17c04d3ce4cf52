import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import { until } from '../support/timing.js';
import { failureOf, onEachBackend } from '../transactions/support/backends.js';
import { ITEM_TABLE } from '../transactions/support/entities.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { later } from './support/clock.js';
import { driversOf } from './support/connections.js';
import { launched, queryAt } from './support/launch.js';

const READ = 'SELECT id FROM item ORDER BY id';
const STALE = [{ id: 1 }];
const urls = launched('standby');

// The standby has the row 1, and gets nothing after that.
beforeAll(async () => {
  await queryAt(urls.url, `${ITEM_TABLE}; INSERT INTO item (id) VALUES (1)`);
  await until(() =>
    queryAt(urls.replicaUrl, READ).then(
      ({ length }) => length,
      () => false,
    ),
  );
  await queryAt(urls.replicaUrl, 'SELECT pg_wal_replay_pause()');
  await until(
    async () => (await queryAt(urls.replicaUrl, "SELECT WHERE pg_get_wal_replay_pause_state() = 'paused'")).length,
  );
});
beforeEach(() => queryAt(urls.url, 'DELETE FROM item WHERE id > 1; UPDATE item SET amount = 0'));

onEachBackend(({ start }) => {
  const serializable = () =>
    `${urls.url}?options=${encodeURIComponent('-c default_transaction_isolation=serializable')}`;

  test.each([
    ['a read-only transaction', { readOnly: true }],
    ['a read-only transaction that begins', { readOnly: true, begin: 'first-statement' }],
    ['a read from the replica', { readsFrom: 'replica' }],
  ])("writes keep the primary's level when %s comes first", async (_, first) => {
    const { tx, sql } = await start({ ...urls, url: serializable() });
    expect(await tx.run(first, () => sql(READ))).toEqual(STALE);
    const lostUpdate = tx.run(async () => {
      const [{ amount }] = await sql('SELECT amount FROM item');
      await queryAt(urls.url, 'UPDATE item SET amount = amount + 10');
      await sql('UPDATE item SET amount = $1', [amount + 1]);
    });
    expect((await failureOf(lostUpdate)).code).toBe('40001');
  });

  test('a read-only transaction still runs after one on a primary that defaults to SERIALIZABLE', async () => {
    const { tx, sql } = await start({ ...urls, url: serializable() });
    await tx.run(() => sql('UPDATE item SET amount = 1'));
    expect(await tx.run({ readOnly: true, begin: 'first-statement' }, () => sql(READ))).toEqual(STALE);
  });

  test('a read-only SERIALIZABLE transaction runs on the primary', async () => {
    const { tx, sql } = await start(urls);
    const where = () => sql("SELECT pg_is_in_recovery() AS standby, current_setting('transaction_isolation') AS level");
    const onPrimary = [{ standby: false, level: 'serializable' }];
    expect(await tx.run({ readOnly: true, isolation: 'SERIALIZABLE' }, where)).toEqual(onPrimary);
    expect(await tx.run({ readOnly: true }, () => tx.run({ isolation: 'SERIALIZABLE' }, where))).toEqual(onPrimary);
    expect(await tx.run({ readOnly: true, isolation: 'REPEATABLE READ' }, where)).toMatchObject([{ standby: true }]);
  });

  test.each([
    ['directly', (_, read) => read()],
    ['in a block', (tx, read) => tx.run(read)],
    ['in a read-only block of its own', (tx, read) => tx.run({ propagation: 'REQUIRES_NEW', readOnly: true }, read)],
  ])("a commit hook that reads %s sees its request's rows, although the replica lags", async (_, around) => {
    const { tx, sql, insert } = await start({ ...urls, readsFrom: 'replica' });
    let seen;
    await tx.run(async () => {
      await insert(2);
      tx.onCommit(async () => (seen = await around(tx, () => sql(READ))));
    });
    expect(seen).toEqual([{ id: 1 }, { id: 2 }]);
    expect(await tx.run(() => sql(READ))).toEqual(STALE);
  });

  test.each([
    ['refuses connections', true],
    ['refuses connections from the start', false],
  ])('reads from the replica go on while the primary %s', async (_, isWarm) => {
    const primary = await proxyTo(urls.url);
    const { tx, sql } = await start({ ...urls, url: primary.url, readsFrom: 'replica' });
    const read = () => tx.run(() => sql(READ));
    if (isWarm) await read();
    primary.refuse(true);
    primary.cutAll();
    for (const elapsed of [0, 6000, 70_000]) expect(await later(elapsed, read)).toEqual(STALE);
  });

  test("under 'continue', a read that finds the replica down dooms nothing", async () => {
    const replica = await proxyTo(urls.replicaUrl);
    const { tx, sql, insert } = await start({
      ...urls,
      replicaUrl: replica.url,
      readsFrom: 'replica',
      onStatementError: 'continue',
    });
    await tx.run(() => sql(READ));
    replica.refuse(true);
    replica.cutAll();
    for (const id of [2, 3]) {
      expect(await tx.run(() => sql(READ).catch(() => insert(id).then(() => 'cached')))).toBe('cached');
    }
    expect(await queryAt(urls.url, READ)).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
  });
}, driversOf('postgres'));
