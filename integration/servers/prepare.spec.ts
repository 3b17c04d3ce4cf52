import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import pg from 'pg';
import { fail, failureOf, onEachBackend } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { later } from './support/clock.js';
import { connectionOf, driversOf, PLAIN } from './support/connections.js';
import { describeWith, launched } from './support/launch.js';
import { trackingPoolerBefore } from './support/pooler.js';

const PREPARED = 'SELECT statement FROM pg_prepared_statements ORDER BY 1';
const FIND = 'SELECT * FROM thing WHERE id = $1';
const THING = `DROP SCHEMA IF EXISTS other CASCADE; DROP TABLE IF EXISTS thing;
  CREATE TABLE thing (id int, day date); INSERT INTO thing (id) VALUES (1)`;
const ROW = { id: 1, day: null };

async function often(work) {
  for (let count = 0; count < 7; count++) await work();
  return work();
}

/** Where a statement can run. `other` writes a row, which shows that the transaction lives on. */
const PLACES = {
  'outside a transaction': ({ insert, tx }, work) => work().finally(() => tx.run(() => insert(1))),
  'before the first write': ({ tx, insert }, work) => tx.run(() => work().finally(() => insert(1))),
  'with BEGIN': ({ tx, insert }, work) => tx.run({ isolation: 'SERIALIZABLE' }, () => work().finally(() => insert(1))),
  'after a write': ({ tx, insert }, work) => tx.run(() => insert(1).then(work)),
  'in a savepoint': ({ tx, insert }, work) =>
    tx.run({ onStatementError: 'continue' }, () => insert(1).then(() => tx.run({ propagation: 'NESTED' }, work))),
};

onEachBackend(
  ({ database, start }) => {
    const texts = async ({ tx, sql }) => (await tx.run(() => sql(PREPARED))).map(({ statement }) => statement);
    beforeEach(() => database.query(THING));

    test("a library's own statements are prepared once they recur, and only on request", async () => {
      for (const prepare of [true, false]) {
        const store = await start({ prepare, poolSize: 1 });
        await store.tx.run(() => store.sql(`SELECT ${Math.floor(Math.random() * 1e9)}::int AS once`));
        await often(() => failureOf(store.tx.run(() => store.insert(1).then(fail))));
        expect(await texts(store)).toEqual(prepare ? [expect.stringMatching(/^insert into/i)] : []);
      }
    });

    test('a migration in the middle of a transaction goes unseen', async () => {
      const store = await start({ prepare: true, poolSize: 1 });
      await often(() => store.sql(FIND, [1]));
      await database.query('ALTER TABLE thing ADD name text');
      expect(await PLACES['after a write'](store, () => store.sql(FIND, [1]))).toEqual([{ ...ROW, name: null }]);
    });
  },
  ({ kind }) => kind === 'postgres',
);

onEachBackend(({ database, start, ids }) => {
  const prepared = (options) => start({ prepare: true, poolSize: 1, outside: 'allow', ...options });
  const names = async ({ sql }) => (await sql(PREPARED)).map(({ statement }) => statement);
  beforeEach(() => database.query(THING));

  describe.each([
    ['directly', () => database.url],
    ['through a pooler that tracks statements', () => trackingPoolerBefore(database.url)],
  ])('%s', (_, urlOf) => {
    describe.each(Object.keys(PLACES))('%s', (place) => {
      test.each([
        ['a new column', 'ADD name text', 1, [{ ...ROW, name: null }]],
        ['another type', "ALTER id TYPE text USING 'one'", 'one', [{ ...ROW, id: 'one' }]],
        ['a wider type', 'ALTER id TYPE bigint', 2 ** 40, []],
      ])('%s changes no result, and the statement is prepared again', async (_, change, id, rows) => {
        const store = await prepared({ url: await urlOf() });
        await often(() => store.sql(FIND, [1]));
        await database.query(`ALTER TABLE thing ${change}`);
        expect(await PLACES[place](store, () => store.sql(FIND, [id]))).toEqual(rows);
        expect(await often(() => store.sql(FIND, [id]))).toEqual(rows);
        expect([await ids(), await names(store)]).toEqual([
          [1],
          expect.arrayContaining([expect.stringContaining(FIND)]),
        ]);
      });
    });
  });

  test.each(Object.keys(PLACES))('a statement that the server has dropped runs %s', async (place) => {
    const store = await prepared();
    await often(() => store.sql(FIND, [1]));
    const plain = await connectionOf(store.app);
    await plain.query('DISCARD ALL');
    plain.release(false);
    expect(await PLACES[place](store, () => store.sql(FIND, [1]))).toEqual([ROW]);
    expect(await ids()).toEqual([1]);
  });

  test('a write that is sent again happens once, and in its transaction', async () => {
    const { tx, sql } = await prepared();
    const add = () => sql('INSERT INTO thing (id) VALUES ($1) RETURNING *', [2]);
    await often(() => failureOf(tx.run(() => add().then(fail))));
    await database.query('ALTER TABLE thing ADD name text');
    await failureOf(tx.run(() => add().then(fail)));
    await often(() => failureOf(tx.run(() => add().then(fail))));
    await database.query('ALTER TABLE thing DROP name');
    await tx.run(add);
    expect(await database.query('SELECT id FROM thing ORDER BY id')).toEqual([{ id: 1 }, { id: 2 }]);
  });

  test("a statement's own errors are those of stock, and the savepoint around its Bind hides none", async () => {
    const errorsOf = async ({ tx, sql, insert }) => {
      const divide = (by) => sql('SELECT 1 / (id * $1) FROM thing', [by]);
      const errors = [];
      for (const by of [0, 'text', { toPostgres: fail }]) {
        await often(() => divide(1));
        const { code, message } = await failureOf(divide(by));
        await often(() => divide(1));
        const aborted = await failureOf(tx.run(() => insert(1).then(() => divide(by).catch(() => insert(2)))));
        errors.push([code, message, aborted.message]);
      }
      return errors;
    };
    expect(await errorsOf(await prepared())).toEqual(await errorsOf(await prepared({ prepare: false })));
    expect(await ids()).toEqual([]);
  });

  test('a parameter gets its new type at once after a migration by the application, and within 5 seconds of any', async () => {
    const { sql } = await prepared();
    const store = (day) =>
      sql('UPDATE thing SET day = $1', [day]).then(() => database.query('SELECT day::text FROM thing'));
    await often(() => store('2020-01-01'));
    await sql('ALTER TABLE thing ALTER day TYPE timestamp');
    expect(await often(() => store('2020-01-01 10:00'))).toEqual([{ day: '2020-01-01 10:00:00' }]);
    await database.query('ALTER TABLE thing ALTER day TYPE text');
    await later(5000, async () => {
      expect(await store('2020-01-01')).toEqual([{ day: '2020-01-01' }]);
      expect(await often(() => store('2020-01-01'))).toEqual([{ day: '2020-01-01' }]);
    });
  });

  test.each([
    ['SET LOCAL search_path = other', []],
    ["SELECT set_config('search_path', 'other', true)", []],
    ['SELECT set_config($1, $2, true)', ['search_path', 'other']],
  ])('after %s a name and its types are those of the other schema', async (text, values) => {
    await database.query(
      'CREATE SCHEMA other; CREATE TABLE other.thing (id int, day text); INSERT INTO other.thing VALUES (2)',
    );
    const { tx, sql } = await prepared();
    const store = () =>
      sql('UPDATE thing SET day = $1', ['2020-1-1']).then(() => sql('SELECT id, day::text FROM thing'));
    for (let round = 0; round < 2; round++) {
      expect(await often(() => tx.run(store))).toEqual([{ id: 1, day: '2020-01-01' }]);
      expect(await often(() => tx.run(() => sql(text, values).then(store)))).toEqual([{ id: 2, day: '2020-1-1' }]);
    }
  });

  test('policies follow the role and the settings of each read and transaction', async () => {
    await database.query(`INSERT INTO thing VALUES (2), (3); ALTER TABLE thing ENABLE ROW LEVEL SECURITY;
      GRANT SELECT ON thing TO PUBLIC; CREATE POLICY own ON thing USING (id = current_setting('app.id')::int)`);
    const connection = await connectionOf((await prepared()).app);
    connection.usePreparedStatements();
    const read = async () =>
      (await connection.query('SELECT id FROM thing WHERE id > $1', [0])).rows.map(({ id }) => id);
    await often(async () => {
      for (const id of [1, 2]) {
        const settings = { role: 'pg_monitor', 'app.id': String(id) };
        expect(await connection.readAlone(read, { refuseWrites: true, settings })).toEqual([id]);
        await connection.begin({ ...PLAIN, settings });
        expect([await read(), await read(), await connection.commit()]).toEqual([[id], [id], true]);
      }
      expect(await read()).toEqual([1, 2, 3]);
    });
    await connection.query('DEALLOCATE ALL');
    const settings = { role: 'pg_monitor', 'app.id': '3' };
    expect(await connection.readAlone(read, { refuseWrites: true, settings })).toEqual([3]);
    expect(connection.isInTransaction()).toBe(false);
  });

  test("a literal 'now' is not frozen", async () => {
    const { sql } = await prepared();
    const now = () => sql("SELECT 'now'::timestamptz = now() AS fresh");
    expect(await often(now)).toEqual([{ fresh: true }]);
  });

  test('a connection keeps a bounded number of statements, and closes the others', async () => {
    const store = await prepared();
    for (let at = 0; at < 230; at++) for (let count = 0; count < 3; count++) await store.sql(`SELECT ${at} AS bounded`);
    const kept = await names(store);
    expect(kept.length).toBeLessThanOrEqual(201);
    expect([kept.includes('SELECT 0 AS bounded'), kept.includes('SELECT 229 AS bounded')]).toEqual([false, true]);
  });

  test('it takes no round trip, no lock and no text, and a tracer still sees the query as it was written', async () => {
    const proxy = await proxyTo(database.url);
    const { tx, sql } = await prepared({ url: proxy.url });
    const write = () => sql('UPDATE thing SET id = $1', [1]);
    const locks = "SELECT count(*)::int AS n FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'transactionid'";
    await tx.run(async () => {
      await often(write);
      const traced = jest.spyOn(pg.Client.prototype, 'query');
      proxy.sent.length = 0;
      await write();
      const calls = JSON.stringify(traced.mock.calls);
      traced.mockRestore();
      expect(calls).toContain('UPDATE thing SET id = $1');
      expect(calls).not.toContain('nest_execution');
      expect(proxy.sent).toEqual([expect.not.stringContaining('UPDATE')]);
      expect(await sql(locks)).toEqual([{ n: 1 }]);
    });
  });

  describeWith('pgbouncer', 'behind a PgBouncer that does not track statements', () => {
    const bouncer = launched('pgbouncer', 'pgbouncer');

    test('nothing is prepared or fails, and one warning says so', async () => {
      const store = await prepared({ url: Object.assign(new URL(database.url), bouncer).href, poolSize: 3 });
      const { tx, sql, logs } = store;
      const work = () => tx.run(() => sql('DELETE FROM item').then(() => sql(FIND, [1])));
      expect(await often(() => Promise.all([work(), work(), work()]))).toEqual([[ROW], [ROW], [ROW]]);
      expect([await names(store), logs.warnings]).toEqual([[], [expect.stringContaining('max_prepared_statements')]]);
    });
  });
}, driversOf('postgres'));
