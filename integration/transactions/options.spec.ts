import { expect, test } from '@jest/globals';
import mysql from 'mysql2';
import {
  InvalidTransactionOptionsError,
  PropagationError,
  ReadOnlyError,
  TransactionTimeoutError,
} from 'nest-execution/transactions';
import { deferred, sleep, until } from '../support/timing.js';
import { failureOf, ignore, onEachBackend } from './support/backends.js';

const LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];

onEachBackend(({ kind, isTypeOrm, database, start, ids }) => {
  if (kind === 'postgres') {
    test.each(LEVELS)('begins at %s, and leaves nothing in the session', async (isolation) => {
      const { tx, sql } = await start({ poolSize: 1 });
      const show = async (setting) => (await sql(`SHOW ${setting}`))[0][setting].toUpperCase();
      expect(await tx.run({ isolation, timeout: 9000 }, () => show('transaction_isolation'))).toBe(isolation);
      expect([await show('transaction_isolation'), await show('statement_timeout')]).toEqual(['READ COMMITTED', '0']);
    });

    test.each(['REQUIRED', 'NESTED'])(
      'a %s block raises the level of a transaction that has not begun',
      async (propagation) => {
        const { tx, sql } = await start();
        const level = async () => (await sql('SHOW transaction_isolation'))[0].transaction_isolation;
        const levels = await tx.run(async () => {
          await sql('SELECT id FROM item');
          return [await tx.run({ propagation, isolation: 'SERIALIZABLE' }, level), await level()];
        });
        expect(levels).toEqual(['serializable', 'serializable']);
      },
    );

    test.each([
      ['stricter', 300, 30_000, '300ms'],
      ['laxer', 90_000, 20_000, '20050ms'],
    ])("of a timeout and the server's %s one, the stricter wins", async (_, server, timeout, shown) => {
      await database.query(`ALTER DATABASE ${database.name} SET statement_timeout = ${server}`);
      try {
        const { tx, sql } = await start();
        expect(await tx.run({ timeout }, () => sql('SHOW statement_timeout'))).toEqual([{ statement_timeout: shown }]);
      } finally {
        await database.query(`ALTER DATABASE ${database.name} RESET statement_timeout`);
      }
    });

    test('takes its defaults from forRoot', async () => {
      const { tx, sql } = await start({ isolation: 'REPEATABLE READ', timeout: 1000 });
      expect(await tx.run(() => sql('SHOW transaction_isolation'))).toEqual([
        { transaction_isolation: 'repeatable read' },
      ]);
      expect(await failureOf(tx.run(() => deferred().promise))).toBeInstanceOf(TransactionTimeoutError);
    });

    test('a timeout stops the statement on the server too', async () => {
      const { tx, sql } = await start();
      await failureOf(tx.run({ timeout: 300 }, () => sql('SELECT pg_sleep(60)')));
      const sleepers = `SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`;
      await until(async () => (await database.query(sleepers)).length === 0);
    });
  }

  if (kind === 'mariadb') {
    test.each([
      ['READ UNCOMMITTED', { committed: 1, uncommitted: 1 }],
      ['READ COMMITTED', { committed: 1, uncommitted: 0 }],
      ['REPEATABLE READ', { committed: 0, uncommitted: 0 }],
    ])("at %s sees the right part of others' work", async (isolation, expected) => {
      const { tx, sql, insert } = await start();
      const count = async (id) => (await sql(`SELECT id FROM item WHERE id = ${id}`)).length;
      const seen = await tx.run({ isolation }, async () => {
        await count(1);
        await database.query('INSERT INTO item (id) VALUES (1)');
        const [inserted, finish] = [deferred(), deferred()];
        const other = tx.run({ propagation: 'REQUIRES_NEW' }, async () => {
          inserted.resolve(await insert(2));
          await finish.promise;
        });
        await inserted.promise;
        const result = { committed: await count(1), uncommitted: await count(2) };
        finish.resolve();
        return other.then(() => result);
      });
      expect(seen).toEqual(expected);
    });

    if (!isTypeOrm) {
      test("the default level is the server's word", async () => {
        const pool = mysql.createPool(database.url.replace(/^mariadb:/, 'mysql:'));
        pool.on('connection', (client) => client.query('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED'));
        const { app, tx, sql, insert } = await start({ pool });
        const repeatably = (id) =>
          tx.run({ isolation: 'REPEATABLE READ' }, async () => {
            const before = await sql('SELECT id FROM item');
            await database.query(`INSERT INTO item (id) VALUES (${id})`);
            return [before, await sql('SELECT id FROM item')];
          });
        try {
          expect(await tx.run(() => repeatably(1))).toEqual([[], []]);
          expect(await failureOf(tx.run(() => insert(2).then(() => repeatably(3))))).toBeInstanceOf(PropagationError);
        } finally {
          await app.close();
          await pool.promise().end();
        }
      });
    }

    test('at SERIALIZABLE a read keeps writers out', async () => {
      const { tx, sql } = await start();
      await tx.run({ isolation: 'SERIALIZABLE' }, async () => {
        await sql('SELECT id FROM item');
        await database.query('SET SESSION innodb_lock_wait_timeout = 1');
        const write = database.query('INSERT INTO item (id) VALUES (1)');
        expect((await failureOf(write)).code).toBe('ER_LOCK_WAIT_TIMEOUT');
      });
    });
  }

  if (kind === 'sqlite') {
    test('refuses the levels that it does not have', async () => {
      const { tx, insert } = await start();
      const outcomes = [];
      for (const [id, isolation] of LEVELS.entries()) {
        outcomes.push(await tx.run({ isolation }, () => insert(id)).then(ignore, ({ code }) => code));
      }
      expect(outcomes).toEqual([undefined, 'UNSUPPORTED_OPERATION', 'UNSUPPORTED_OPERATION', undefined]);
      expect(await ids()).toEqual([0, 3]);
    });
  } else {
    test.each(['REQUIRED', 'NESTED'])(
      'a timeout in a %s block does not wait for its statement',
      async (propagation) => {
        const { tx, sql, insert } = await start({ poolSize: 1, acquireTimeout: 60_000 });
        const slow = () => sql(kind === 'postgres' ? 'SELECT pg_sleep(2)' : 'SELECT sleep(2)');
        let finished = false;
        const run = tx.run(async () => {
          await sql('SELECT 1');
          await tx.run({ propagation, timeout: 50 }, () => slow().then(() => (finished = true)));
        });
        expect(await failureOf(run)).toBeInstanceOf(TransactionTimeoutError);
        await tx.run(() => insert(2));
        expect({ finished, rows: await ids() }).toEqual({ finished: false, rows: [2] });
      },
    );
  }

  test.each(['REQUIRED', 'NESTED'])(
    'once it has begun, %s may join at a weaker level, and not at a stricter one',
    async (propagation) => {
      const { tx, sql } = await start();
      const join = (outer, isolation) =>
        tx.run({ isolation: outer }, async () => {
          await sql('DELETE FROM item');
          return tx.run({ propagation, isolation }, () => 'ran');
        });
      expect(await join('SERIALIZABLE', 'READ UNCOMMITTED')).toBe('ran');
      expect(await failureOf(join('READ UNCOMMITTED', 'SERIALIZABLE'))).toBeInstanceOf(PropagationError);
      if (kind !== 'sqlite') expect(await failureOf(join(undefined, 'SERIALIZABLE'))).toBeInstanceOf(PropagationError);
    },
  );

  test('readOnly has the database refuse writes, for that transaction only', async () => {
    const { tx, insert, sql } = await start({ poolSize: 1 });
    expect(await tx.run({ readOnly: true }, () => sql('SELECT id FROM item'))).toEqual([]);
    expect((await failureOf(tx.run({ readOnly: true }, () => insert(1)))).message).toMatch(/read.?only/i);
    await tx.run(() => insert(2));
    expect(await ids()).toEqual([2]);
  });

  test.each(['REQUIRED', 'NESTED', 'NOT_SUPPORTED'])('a readOnly %s block cannot write', async (propagation) => {
    const { tx, insert } = await start();
    const run = tx.run(() => tx.run({ propagation, readOnly: true }, () => insert(1)));
    expect(await failureOf(run)).toBeInstanceOf(ReadOnlyError);
  });

  test('a timeout rolls back, and the work that carries on is refused', async () => {
    const { tx, insert } = await start();
    const resume = deferred();
    let work;
    const run = tx.run({ timeout: 200 }, () => (work = insert(1).then(() => resume.promise.then(() => insert(2)))));
    expect(await failureOf(run)).toBeInstanceOf(TransactionTimeoutError);
    resume.resolve();
    await failureOf(work);
    await tx.run({ timeout: 20_000 }, () => insert(3));
    expect(await ids()).toEqual([3]);
  });

  test('a savepoint that times out between statements fails alone', async () => {
    const { tx, insert } = await start();
    await tx.run(async () => {
      await insert(1);
      const block = tx.run({ propagation: 'NESTED', timeout: 300 }, () => insert(2).then(() => sleep(600)));
      expect(await failureOf(block)).toBeInstanceOf(TransactionTimeoutError);
    });
    expect(await ids()).toEqual([1]);
  });

  test('bad options never reach the database', async () => {
    const { tx, insert } = await start();
    for (const options of [{ isolation: 'SERIALIZABLE; DROP TABLE item' }, { timeout: -1 }, { readonly: true }, null]) {
      expect(await failureOf(tx.run(options, () => insert(1)))).toBeInstanceOf(InvalidTransactionOptionsError);
    }
    expect(await ids()).toEqual([]);
  });
});
