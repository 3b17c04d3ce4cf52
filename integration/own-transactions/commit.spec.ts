import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { withRollback } from 'nest-execution/testing';
import { failureOf } from '../transactions/support/backends.js';
import { messageOf, onPostgres, withOwnTransactions } from './own.support.js';

withOwnTransactions(({ database, ids, start }) => {
  beforeAll(() =>
    database.query(`
      CREATE TABLE late (item int REFERENCES item ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED);
      CREATE TABLE early (item int REFERENCES item ON DELETE CASCADE DEFERRABLE);
      CREATE FUNCTION add_item() RETURNS int LANGUAGE sql AS 'INSERT INTO item (id) VALUES (7) RETURNING id'`),
  );
  beforeEach(() => database.query('DELETE FROM late'));

  test('a transaction whose UPDATE matches no row really ends, so that the next has its own level', async () => {
    const { tx, own } = await start();
    const level = (sql) => sql("SELECT current_setting('transaction_isolation') AS level");
    await tx.run(async () => {
      await own((sql) => sql('UPDATE item SET amount = 1 WHERE id = 5'));
      expect(await own(level, { isolation: 'SERIALIZABLE' })).toEqual([{ level: 'serializable' }]);
    });
  });

  describe.each([
    ['comes first', []],
    ['comes after a write', [1]],
  ])('a transaction that %s', (_, earlier) => {
    async function inRequest(work) {
      const started = await start();
      await started.tx.run(async () => {
        for (const id of earlier) await started.insert(id);
        await work(started);
        await started.insert(9);
      });
    }
    const childFirst = (table, id) => async (sql) => {
      await sql(`INSERT INTO ${table} VALUES (${id})`);
      await sql(`INSERT INTO item (id) VALUES (${id})`);
    };

    test('throws the error of a deferred constraint to its caller, who may go on', async () => {
      await inRequest(async ({ own }) => {
        let wasAccepted = false;
        const error = await failureOf(
          own((sql) => sql('INSERT INTO late VALUES (5)').then(() => (wasAccepted = true))),
        );
        expect([messageOf(error), wasAccepted]).toEqual([expect.stringMatching(/foreign.?key/i), true]);
        for (const id of [2, 3]) await own(childFirst('late', id));
      });
      expect(await ids()).toEqual([...earlier, 2, 3, 9]);
    });

    test('defers constraints for itself alone', async () => {
      await inRequest(async ({ own }) => {
        await own((sql) => sql('SET CONSTRAINTS ALL DEFERRED').then(() => childFirst('early', 2)(sql)));
        expect(messageOf(await failureOf(own(childFirst('early', 3))))).toMatch(/foreign.?key/i);
      });
      expect(await ids()).toEqual([...earlier, 2, 9]);
    });

    test('leaves the names of its temporary table and its cursor to the next', async () => {
      await inRequest(async ({ own }) => {
        for (const id of [2, 3]) {
          await own(async (sql) => {
            await sql(`CREATE TEMP TABLE staged ON COMMIT DROP AS SELECT ${id} AS id`);
            await sql('INSERT INTO item (id) TABLE staged');
            await sql('DECLARE walk CURSOR FOR TABLE staged');
          });
        }
      });
      expect(await ids()).toEqual([...earlier, 2, 3, 9]);
    });

    test.each(['DELETE FROM item', 'SELECT add_item()'])('has %s refused if it is read-only', async (write) => {
      await inRequest(async ({ own }) => {
        const attempts = [
          () => own((sql) => sql(write), { readOnly: true }),
          () => own((sql) => sql('SET TRANSACTION READ ONLY').then(() => sql(write))),
        ];
        for (const attempt of attempts) expect(messageOf(await failureOf(attempt()))).toMatch(/read.only/i);
      });
      expect(await ids()).toEqual([...earlier, 9]);
    });

    test('may use local settings and cursors though it is read-only', async () => {
      const report = async (sql) => {
        await sql('SET LOCAL statement_timeout = 9000');
        await sql("SELECT set_config('app.tenant', $1, true)", ['a']);
        await sql("DECLARE walk CURSOR FOR SELECT current_setting('app.tenant') AS tenant");
        return sql('FETCH ALL FROM walk');
      };
      await inRequest(async ({ own }) => expect(await own(report, { readOnly: true })).toEqual([{ tenant: 'a' }]));
      expect(await ids()).toEqual([...earlier, 9]);
    });
  });
}, onPostgres);

withOwnTransactions(
  ({ database, ids, start }) => {
    beforeAll(() =>
      database.query(
        'CREATE FUNCTION add_item() RETURNS int DETERMINISTIC BEGIN INSERT INTO item (id) VALUES (7); RETURN 7; END',
      ),
    );

    test.each([
      ['DELETE FROM item', []],
      ['SELECT add_item()', []],
      ['DELETE FROM item', [1]],
    ])('a read-only transaction has %s refused after the writes %j', async (write, earlier) => {
      const { tx, own, insert } = await start();
      await tx.run(async () => {
        for (const id of earlier) await insert(id);
        expect(messageOf(await failureOf(own((sql) => sql(write), { readOnly: true })))).toMatch(/read.only/i);
        await insert(9);
      });
      expect(await ids()).toEqual([...earlier, 9]);
    });

    test('after a write, what a function writes in a read-only transaction is not stored', async () => {
      const { tx, own, insert } = await start();
      const report = () => own((sql) => sql('SELECT add_item()'), { readOnly: true }).catch(messageOf);
      await tx.run(() => insert(1).then(report));
      expect(await ids()).toEqual([1]);
    });
  },
  // TypeORM and Prisma cannot begin a read-only transaction on MySQL.
  ({ kind, name }) => kind === 'mariadb' && name !== 'TypeORM' && name !== 'Prisma',
);

withOwnTransactions(({ ids, start }) => {
  test('own transactions keep their meaning in a test transaction', async () => {
    const { app, tx, own, sql } = await start();
    const bypass = async (sql) => (await sql("SELECT coalesce(current_setting('app.bypass', true), '') AS it"))[0].it;
    const write = (id) =>
      own(async (sql) => {
        await sql("SELECT set_config('app.bypass', 'on', true)");
        await sql(`INSERT INTO item (id) VALUES (${id})`);
        return bypass(sql);
      });
    await withRollback(app, async () => {
      expect(await tx.run(async () => [await own(bypass), await write(1), await bypass(sql)])).toEqual(['', 'on', '']);
      expect([await write(2), await bypass(sql)]).toEqual(['on', '']);
      expect(await sql('SELECT id FROM item ORDER BY id')).toEqual([{ id: 1 }, { id: 2 }]);
    });
    expect(await ids()).toEqual([]);
  });
}, onPostgres);
