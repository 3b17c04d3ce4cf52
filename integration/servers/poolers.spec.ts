import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { TransactionalPool } from 'nest-execution/pg';
import Cursor from 'pg-cursor';
import { until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from '../transactions/support/backends.js';
import { ITEM_TABLE } from '../transactions/support/entities.js';
import { connectionOf, driversOf, PLAIN } from './support/connections.js';
import { describeWith, launched, queryAt } from './support/launch.js';
import { pgCatBefore } from './support/pooler.js';

const READ = 'SELECT id FROM item ORDER BY id';
const OPTIONS = [{}, { onStatementError: 'continue' }, { timeout: 20_000 }, { isolation: 'REPEATABLE READ' }];

/** What must hold behind any pooler. `start` gives an application behind it, and `ids` what the primary has stored. */
function behaves(start, ids, isTypeOrm) {
  test.each(OPTIONS)('statements without parameters stay in their transaction, with %j', async (options) => {
    const { tx, sql, insert } = await start();
    await tx.run(options, async () => {
      await insert(1);
      expect(await sql(READ)).toEqual([{ id: 1 }]);
    });
    for (const text of ['DELETE FROM item', 'DELETE FROM item; SELECT 1', "DELETE FROM item WHERE '$1' <> ''"]) {
      expect(await failureOf(tx.run(options, () => sql(text).then(fail)))).toBe(boom);
    }
    expect(await ids()).toEqual([1]);
  });

  test.each(OPTIONS)('savepoints undo their own work, with %j', async (options) => {
    const { tx, sql, insert } = await start();
    const nested = (work) => tx.run({ propagation: 'NESTED' }, work).catch(ignore);
    await tx.run(options, async () => {
      await insert(1);
      await nested(() => sql('DELETE FROM item').then(fail));
      await nested(() => sql('DELETE FROM item; SELECT 1 / 0'));
      await nested(() => nested(() => insert(2)));
      await nested(() => sql('SELECT $1::text', [{ toPostgres: fail }]));
    });
    expect(await ids()).toEqual([1, 2]);
  });

  test('a transaction goes on after its first statement has failed', async () => {
    const { tx, sql, insert } = await start();
    await tx.run({ onStatementError: 'continue', begin: 'first-statement' }, async () => {
      await sql('SELECT 1 / 0').catch(ignore);
      await sql(READ).then(() => insert(1));
    });
    expect(await ids()).toEqual([1]);
  });

  test('statements that recur can be prepared', async () => {
    const { tx, sql, insert } = await start({ prepare: true });
    const count = () => sql('SELECT count(*)::int AS n FROM item WHERE id > $1', [10]);
    for (let id = 1; id <= 5; id++) {
      const counts = await tx.run(async () => [await count(), await insert(id).then(count)]);
      expect(counts).toEqual([[{ n: 0 }], [{ n: 0 }]]);
      await tx.run({ begin: 'first-statement' }, () => count().then(count));
    }
    expect(await ids()).toEqual([1, 2, 3, 4, 5]);
  });

  test('reads outside a transaction are answered, and cannot write', async () => {
    const { tx, sql } = await start();
    expect([await sql(READ), await tx.run({ timeout: 20_000 }, () => sql(READ))]).toEqual([[], []]);
    await sql('SELECT pg_sleep(0); SELECT 1');
    for (const text of ['SELECT add_item()', 'SELECT 1; SELECT add_item()']) await failureOf(sql(text));
    expect(await ids()).toEqual([]);
  });

  test('a read and a transaction have their settings', async () => {
    const connection = await connectionOf((await start()).app);
    const settings = { 'app.tenant': 'a' };
    const read = async () =>
      (await connection.query("SELECT id FROM (VALUES ('a')) v (id) WHERE id = current_setting('app.tenant', true)"))
        .rows;
    for (const refuseWrites of [true, false]) {
      expect(await connection.readAlone(read, { refuseWrites, settings })).toEqual([{ id: 'a' }]);
    }
    await connection.begin({ ...PLAIN, settings });
    expect(await read()).toEqual([{ id: 'a' }]);
    await connection.commit();
    expect(await read()).toEqual([]);
  });

  if (isTypeOrm) return;

  test.each(OPTIONS)('a cursor can be the first statement or a later one, with %j', async (options) => {
    const { app, tx, insert } = await start();
    async function read() {
      const client = await app.get(TransactionalPool).connect();
      const cursor = client.query(new Cursor(READ));
      return cursor.read(10).finally(() => cursor.close().then(() => client.release()));
    }
    expect(await tx.run(options, async () => [await read(), await insert(1).then(read)])).toEqual([[], [{ id: 1 }]]);
    expect(await ids()).toEqual([1]);
  });
}

const ADD_ITEM =
  'CREATE FUNCTION add_item() RETURNS int LANGUAGE sql AS $$ INSERT INTO item VALUES (9) RETURNING id $$';

describe('behind a pooler that holds extended messages until Sync', () => {
  onEachBackend(({ database, start, ids, isTypeOrm }) => {
    let pooler;
    beforeAll(() => database.query(ADD_ITEM));
    async function checkedIds() {
      expect(pooler.overtaking).toEqual([]);
      return ids();
    }
    behaves(
      async (options) => start({ ...options, url: (pooler = await pgCatBefore(database.url)).url }),
      checkedIds,
      isTypeOrm,
    );
  }, driversOf('postgres'));
});

describeWith('pgpool', 'behind Pgpool-II with a standby', () => {
  const urls = launched('pgpool', 'pgpool');
  const ids = async () => (await queryAt(urls.primaryUrl, READ)).map(({ id }) => id);

  beforeAll(() => queryAt(urls.primaryUrl, `${ITEM_TABLE}; ${ADD_ITEM}`));
  beforeEach(async () => {
    await queryAt(urls.primaryUrl, 'DELETE FROM item');
    const [{ written }] = await queryAt(urls.primaryUrl, 'SELECT pg_current_wal_lsn() AS written');
    await until(
      async () => (await queryAt(urls.replicaUrl, `SELECT WHERE pg_last_wal_replay_lsn() >= '${written}'`)).length,
    );
  });

  onEachBackend(
    ({ start, isTypeOrm }) => behaves((options) => start({ ...options, url: urls.url, poolSize: 3 }), ids, isTypeOrm),
    driversOf('postgres'),
  );
});
