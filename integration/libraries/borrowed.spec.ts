// Programs for one borrowed client. Each runs on the driver's own pool and on ours, and must do the same on both.
import { describe, expect, test } from '@jest/globals';
import mysql from 'mysql2/promise';
import { Transactions } from 'nest-execution/transactions';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { standalone } from '../support/app.js';
import { fail, failureOf } from '../transactions/support/backends.js';
import { poolRoot, POOLS } from '../transactions/support/drivers.js';
import { onEachServer } from './support/each-library.js';

const insert = (id) => `INSERT INTO item (id) VALUES (${id})`;
const READ = 'SELECT id FROM item ORDER BY id';

const PROGRAMS = {
  'a commit': ['BEGIN', insert(1), READ, 'COMMIT'],
  'a rollback between two writes': [insert(1), 'START TRANSACTION', insert(2), 'ROLLBACK', insert(3), READ],
  'two transactions': ['BEGIN', insert(1), 'ROLLBACK', 'BEGIN', insert(2), 'COMMIT'],
  'a commit after a failed statement': ['BEGIN', insert(1), insert(1), insert(2), 'COMMIT', READ],
  'a rollback after a failed statement': ['BEGIN', insert(1), insert(1), 'ROLLBACK', insert(2)],
  'a savepoint that is rolled back twice': [
    ...['BEGIN', insert(1), 'SAVEPOINT a', insert(1), 'ROLLBACK TO SAVEPOINT a', insert(2)],
    ...['ROLLBACK TO A', insert(3), 'RELEASE SAVEPOINT a', 'COMMIT'],
  ],
  'savepoints that are left open': ['BEGIN', 'SAVEPOINT a', insert(1), 'SAVEPOINT b', insert(2), 'COMMIT'],
  'an unknown savepoint': ['BEGIN', insert(1), 'ROLLBACK TO SAVEPOINT a', 'COMMIT'],
  'a second BEGIN': ['BEGIN', insert(1), 'BEGIN', insert(2), 'ROLLBACK'],
  'an end with no beginning': ['ROLLBACK', insert(1), 'ROLLBACK', 'COMMIT'],
};

const DEFERRED = 'CREATE TEMP TABLE once (id int UNIQUE DEFERRABLE INITIALLY DEFERRED) ON COMMIT DROP';
const WHO = "SELECT coalesce(current_setting('app.who', true), '') AS who";

const ON_ONE_SERVER = {
  postgres: {
    'SET TRANSACTION': [
      'BEGIN',
      'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE',
      'SHOW transaction_isolation',
      'COMMIT',
    ],
    'one level after another': [
      ...['BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', READ, 'COMMIT'],
      ...['BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY DEFERRABLE', 'SHOW transaction_deferrable', 'END', insert(1)],
    ],
    'a write in a read-only one': [
      insert(1),
      'BEGIN',
      'SET TRANSACTION READ ONLY',
      'DELETE FROM item',
      READ,
      'COMMIT',
      insert(2),
    ],
    'a late SET TRANSACTION': ['BEGIN', READ, 'SET TRANSACTION READ ONLY', 'DELETE FROM item', 'COMMIT', insert(2)],
    'a local setting': ['BEGIN', "SET LOCAL app.who = 'ann'", insert(1), WHO, 'COMMIT', WHO],
    'a deferred constraint': ['BEGIN', insert(1), DEFERRED, 'INSERT INTO once VALUES (1), (1)', 'COMMIT', insert(2)],
  },
  mariadb: {
    'SET TRANSACTION': ['SET TRANSACTION READ ONLY', 'START TRANSACTION', READ, 'COMMIT', 'BEGIN', insert(1), 'COMMIT'],
    'a write in a read-only one': [
      insert(1),
      'START TRANSACTION READ ONLY',
      'DELETE FROM item',
      READ,
      'COMMIT',
      insert(2),
    ],
    'a snapshot': [
      'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ',
      'START TRANSACTION WITH CONSISTENT SNAPSHOT',
      insert(1),
      'COMMIT',
    ],
  },
};

onEachServer(({ kind, database }) => {
  const isPostgres = kind === 'postgres';
  const borrow = (pool) => (isPostgres ? pool.connect() : pool.getConnection());
  const rowsOf = (answer) => (isPostgres ? answer.rows : answer[0]);

  async function start(options) {
    const { app } = await standalone({ imports: [poolRoot(kind, database, options)] });
    const pool = app.get(POOLS[kind].TransactionalPool);
    return { pool: isPostgres ? pool : pool.promise(), tx: app.get(Transactions) };
  }

  async function withClient(pool, work) {
    const client = await borrow(pool);
    try {
      return await work(client);
    } finally {
      client.release();
    }
  }

  const answerOf = (client, sql) =>
    client.query(sql).then(
      (answer) => (isPostgres ? [answer.command, answer.rows] : (answer[0].affectedRows ?? answer[0])),
      ({ code }) => code,
    );

  async function observe(pool, program, around = (work) => work()) {
    const answers = [];
    await around(() =>
      withClient(pool, async (client) => {
        for (const sql of program) answers.push(await answerOf(client, sql));
      }),
    );
    const rows = await database.ids();
    await database.query('DELETE FROM item');
    return { answers, rows };
  }

  describe('a borrowed client', () => {
    test.each(Object.entries({ ...PROGRAMS, ...ON_ONE_SERVER[kind] }))(
      'answers and stores what a real one does for %s',
      async (_, program) => {
        const real = isPostgres ? new pg.Pool({ connectionString: database.url }) : mysql.createPool(database.url);
        const expected = await observe(real, program).finally(() => real.end());
        for (const onStatementError of ['abort', 'continue']) {
          const { pool, tx } = await start({ outside: 'allow', onStatementError, poolSize: 1 });
          expect(await observe(pool, program)).toEqual(expected);
          expect(await observe(pool, program, (work) => tx.run(work))).toEqual(expected);
        }
      },
    );

    test('leaves what it has committed to the transaction around it', async () => {
      const { pool, tx } = await start();
      const { rows } = await observe(pool, PROGRAMS['a commit'], (work) => failureOf(tx.run(() => work().then(fail))));
      expect(rows).toEqual([]);
    });

    test('rolls back when it is released in mid-transaction', async () => {
      const { pool, tx } = await start({ poolSize: 1 });
      const leave = () => withClient(pool, (client) => client.query('BEGIN').then(() => client.query(insert(1))));
      await leave();
      await tx.run(() => leave().then(() => pool.query(insert(2))));
      expect(await database.ids()).toEqual([2]);
    });

    test('runs calls that nobody awaits in their order, and the commit waits for them', async () => {
      const { pool, tx } = await start();
      await tx.run(async () => {
        const client = await borrow(pool);
        for (const sql of PROGRAMS['two transactions']) void client.query(sql);
        client.release();
      });
      expect(await database.ids()).toEqual([2]);
    });

    test('can try again after it has lost a conflict', async () => {
      await database.query('INSERT INTO item (id, amount) VALUES (1, 0)');
      const { pool, tx } = await start();
      const add = 'UPDATE item SET amount = amount + 1';
      const begin = isPostgres
        ? ['BEGIN ISOLATION LEVEL REPEATABLE READ']
        : ['SET innodb_snapshot_isolation = ON', 'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ', 'BEGIN'];
      const ends = [];
      await tx.run(() =>
        withClient(pool, async (client) => {
          for (const isFirst of [true, false]) {
            for (const sql of [...begin, 'SELECT amount FROM item']) await client.query(sql);
            if (isFirst) await database.query(add);
            ends.push(
              await client.query(add).then(
                () => 'COMMIT',
                () => 'ROLLBACK',
              ),
            );
            await client.query(ends.at(-1));
          }
        }),
      );
      expect([ends, await database.query('SELECT amount FROM item')]).toEqual([
        ['ROLLBACK', 'COMMIT'],
        [{ amount: 2 }],
      ]);
    });

    test('that is left in mid-transaction fails the transaction around it, which says so', async () => {
      const { pool, tx } = await start({ acquireTimeout: 300 });
      const run = tx.run(async () => {
        const client = await borrow(pool);
        for (const sql of ['BEGIN', insert(1)]) await client.query(sql);
      });
      expect([(await failureOf(run)).message, await database.ids()]).toEqual([
        expect.stringContaining('borrowed client'),
        [],
      ]);
    });

    test('is the only place for a command: the pool refuses one, and says where it goes', async () => {
      const { pool, tx } = await start();
      expect((await failureOf(tx.run(() => pool.query('BEGIN')))).message).toContain('on one client');
    });

    if (!isPostgres) {
      test('has beginTransaction(), commit() and rollback()', async () => {
        const { pool, tx } = await start();
        await tx.run(async () => {
          for (const [id, end] of ['rollback', 'commit'].entries()) {
            const connection = await borrow(pool);
            await connection.beginTransaction();
            await connection.execute(insert('?'), [id]);
            await connection[end]();
            await connection[Symbol.asyncDispose]();
          }
        });
        expect(await database.ids()).toEqual([1]);
      });

      test('commits before it changes the schema, where it is in no other transaction', async () => {
        const { pool, tx } = await start({ outside: 'allow' });
        const program = ['BEGIN', insert(1), 'DROP TABLE IF EXISTS absent', 'ROLLBACK'];
        expect(await observe(pool, program)).toEqual({ answers: [0, 1, 0, 0], rows: [1] });
        const inside = await observe(pool, program, (work) => tx.run(work));
        expect(inside).toEqual({ answers: [0, 1, 'UNSUPPORTED_OPERATION', 0], rows: [] });
      });
      return;
    }

    test('emits the notices of its own statements', async () => {
      const { pool, tx } = await start({ outside: 'allow' });
      const raise = (text) => `DO $$ BEGIN RAISE NOTICE '${text}'; END $$`;
      const heard = [];
      const work = () =>
        withClient(pool, async (client) => {
          client.on('notice', ({ message }) => heard.push(message));
          await client.query(raise('own'));
          await pool.query(raise('other'));
        });
      await work();
      await tx.run(work);
      expect(heard).toEqual(['own', 'own']);
    });

    test('runs a query that speaks the protocol itself', async () => {
      const { pool, tx } = await start();
      const run = (id) =>
        withClient(pool, (client) => new Promise((done) => client.query(new pg.Query(insert(id)), done)));
      await tx.run(() => run(1));
      await failureOf(tx.run(() => run(2).then(fail)));
      expect([(await run(3)).code, await database.ids()]).toEqual(['NO_TRANSACTION', [1]]);
    });

    test('locks only the rows that its cursor is asked for', async () => {
      await database.query('INSERT INTO item (id) SELECT generate_series(1, 100)');
      const { pool, tx } = await start();
      const claim = 'SELECT id FROM item FOR UPDATE SKIP LOCKED';
      const free = async () => (await database.query(claim)).length;
      await tx.run(() =>
        withClient(pool, async (client) => {
          const cursor = client.query(new Cursor(claim));
          expect(await cursor.read(2)).toHaveLength(2);
          expect(await free()).toBe(98);
          expect(await cursor.read(3)).toHaveLength(3);
          await cursor.close();
          expect(rowsOf(await client.query(READ))).toHaveLength(100);
          expect(await free()).toBe(95);
          expect(await client.query(new QueryStream(claim, [], { batchSize: 7 })).toArray()).toHaveLength(100);
        }),
      );
    });
  });
});
