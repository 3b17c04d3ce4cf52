import { expect, test } from '@jest/globals';
import { getEngineToken, Transactions } from 'nest-execution/transactions';
import { PgDatabase } from 'nest-execution/pg';
import { withRollback } from 'nest-execution/testing';
import { standalone } from '../support/app.js';
import { sleep, until } from '../support/timing.js';
import { fail, failureOf } from '../transactions/support/backends.js';
import { poolRoot, POOLS } from '../transactions/support/drivers.js';
import { onEachServer } from './support/each-library.js';

onEachServer(({ kind, database }) => {
  const isPostgres = kind === 'postgres';
  const { TransactionalModule, TransactionalPool } = POOLS[kind];
  const borrow = (pool) => (isPostgres ? pool.connect() : pool.getConnection());
  const valueOf = async (client, sql) => {
    const answer = await client.query(sql);
    return Object.values((isPostgres ? answer.rows : answer[0])[0])[0];
  };
  const SQL = isPostgres
    ? {
        id: 'SELECT pg_backend_pid()',
        set: (name) => `SET app.who = '${name}'`,
        get: "SELECT current_setting('app.who', true)",
        lock: 'SELECT pg_try_advisory_lock(7)',
        unlock: 'SELECT pg_advisory_unlock(7)',
      }
    : {
        id: 'SELECT connection_id()',
        set: (name) => `SET @who = '${name}'`,
        get: 'SELECT @who',
        lock: 'SELECT get_lock(database(), 0)',
        unlock: 'SELECT release_lock(database())',
      };

  async function startOn(root) {
    const { app } = await standalone({ imports: [root] });
    const pool = app.get(TransactionalPool);
    return { app, pool: isPostgres ? pool : pool.promise(), tx: app.get(Transactions) };
  }
  const start = (options) => startOn(poolRoot(kind, database, options));

  /** Sets a name for its session, lets others run, and reads it back. */
  async function visit(pool, name) {
    const client = await borrow(pool);
    try {
      await client.query(SQL.set(name));
      await sleep(5);
      return await valueOf(client, SQL.get);
    } finally {
      await client.query(SQL.set('')).finally(() => client.release());
    }
  }
  const NAMES = ['ann', 'bob', 'cy', 'di'];

  test('outside a transaction, a borrowed client is one connection until it is released', async () => {
    const { pool } = await start({ outside: 'allow', poolSize: 2 });
    expect(await Promise.all(NAMES.map((name) => visit(pool, name)))).toEqual(NAMES);

    const client = await borrow(pool);
    const id = await valueOf(client, SQL.id);
    expect([client.processID ?? client.threadId, await valueOf(pool, SQL.id)]).toEqual([
      id,
      expect.not.stringMatching(`^${id}$`),
    ]);
    await client.query('BEGIN');
    expect(await valueOf(client, SQL.id)).toBe(id);
    await client.query('COMMIT');
    const answers = [await valueOf(client, SQL.lock), await valueOf(client, SQL.unlock)];
    client.release();
    expect(answers.map(Boolean)).toEqual([true, true]);
  });

  test('a client that is destroyed takes its connection with it', async () => {
    const { pool } = await start({ poolSize: 1 });
    const client = await borrow(pool);
    const id = await valueOf(client, SQL.id);
    if (isPostgres) client.release(true);
    else client.destroy();
    expect(await valueOf(pool, SQL.id)).not.toBe(id);
  });

  test('inside a transaction, a client that changes the session keeps the turn until it is released', async () => {
    const { pool, tx } = await start({ poolSize: 1 });
    const seen = await tx.run(() =>
      Promise.all([...NAMES.map((name) => visit(pool, name)), sleep(2).then(() => valueOf(pool, SQL.get))]),
    );
    expect(seen.map((name) => name || undefined)).toEqual([...NAMES, undefined]);
  });

  test('what such a client writes belongs to the transaction', async () => {
    const { pool, tx } = await start({ poolSize: 1 });
    async function write(id) {
      const client = await borrow(pool);
      for (const sql of [SQL.set('ann'), 'BEGIN', `INSERT INTO item (id) VALUES (${id})`, 'COMMIT', SQL.set('')])
        await client.query(sql);
      client.release();
    }
    await tx.run(() => write(1));
    await failureOf(tx.run(() => write(2).then(fail)));
    expect(await database.ids()).toEqual([1]);
  });

  test('in an existing app, code outside any transaction has the real pool, unless a test transaction is open', async () => {
    const config = isPostgres
      ? { connectionString: database.url }
      : { uri: database.url.replace(/^mariadb:/, 'mysql:') };
    const { app, pool, tx } = await startOn(TransactionalModule.forExistingApp({ pool: config }));
    async function isReal() {
      const client = await borrow(pool);
      client.release();
      return 'stream' in (client.connection ?? client);
    }
    expect([await isReal(), await tx.run(isReal), await withRollback(app, isReal)]).toEqual([true, false, false]);
    // The engine would refuse it.
    await pool.query('COMMIT');
    await withRollback(app, () => pool.query('INSERT INTO item (id) VALUES (1)'));
    await failureOf(tx.run(() => pool.query('INSERT INTO item (id) VALUES (2)').then(fail)));
    await pool.query('INSERT INTO item (id) VALUES (3)');
    expect(await database.ids()).toEqual([3]);
  });

  async function using(pool, work) {
    const client = await borrow(pool);
    return work(client).finally(() => client.release());
  }

  test('what a client sets for the session inside its own transaction is still its own afterwards', async () => {
    const { pool, tx } = await start();
    const who = (name) =>
      using(pool, async (client) => {
        for (const sql of ['BEGIN', SQL.set(name), 'COMMIT']) await client.query(sql);
        await sleep(30);
        return await valueOf(client, SQL.get);
      });
    expect(await tx.run(() => Promise.all([who('ann'), who('bob')]))).toEqual(['ann', 'bob']);
  });

  test('a transaction by hand that starts after the handler has ended keeps the rules of its server', async () => {
    const { pool, tx } = await start({ late: 'allow' });
    async function write(client) {
      await client.query('INSERT INTO item (id) VALUES (1)');
      if (isPostgres) await client.query('SAVEPOINT a');
      await failureOf(client.query('INSERT INTO item (id) VALUES (1)'));
      if (isPostgres) await client.query('ROLLBACK TO a');
      await client.query('INSERT INTO item (id) VALUES (2)');
      await client.query('COMMIT');
    }
    const client = await tx.run(async () => {
      const client = await borrow(pool);
      await client.query('BEGIN');
      return client;
    });
    await write(client).finally(() => client.release());
    expect(Number(await valueOf(pool, 'SELECT count(*) FROM item'))).toBe(2);
  });

  if (!isPostgres) {
    test('a lock that a failed own transaction releases is held until the earlier write is committed', async () => {
      const { app, pool, tx } = await start();
      const insert = () => pool.query('INSERT INTO item (id) VALUES (1)');
      const isFree = async () => (await database.query('SELECT is_free_lock(database()) AS free'))[0].free;
      const during = await tx.run(async () => {
        await pool.query(SQL.lock);
        await insert();
        const work = () => insert().finally(() => pool.query(SQL.unlock));
        await failureOf(app.get(getEngineToken()).transaction({}, 'own', work));
        return await isFree();
      });
      expect([during, await isFree()]).toEqual([0, 1]);
    });
  }

  test('two clients of one transaction wait for the lock of the other, and the pool serves the holder', async () => {
    await database.query('INSERT INTO item (id, amount) VALUES (1, 0)');
    const { pool, tx } = await start();
    async function add(client) {
      await client.query(isPostgres ? 'SELECT pg_advisory_lock(7)' : 'SELECT get_lock(database(), 5)');
      await pool.query(`UPDATE item SET amount = ${(await valueOf(pool, 'SELECT amount FROM item')) + 1}`);
      await client.query(SQL.unlock);
    }
    await tx.run(() => Promise.all(NAMES.map(() => using(pool, add))));
    expect(await database.query('SELECT amount FROM item')).toEqual([{ amount: 4 }]);
  });

  test('a client that only tries the lock of another is told that it is taken', async () => {
    const { pool, tx } = await start();
    const tryKey = (client, key) =>
      client
        .query(isPostgres ? 'SELECT pg_try_advisory_lock($1::int8) AS got' : 'SELECT get_lock(?, 0) AS got', [
          String(key),
        ])
        .then((answer) => Boolean((answer.rows ?? answer[0])[0].got));
    const key = process.pid;
    async function compete(one, other) {
      const answers = [await tryKey(one, key), await tryKey(other, key), await tryKey(other, -key)];
      await one.query(isPostgres ? `SELECT pg_advisory_unlock(${key})` : `SELECT release_lock('${key}')`);
      return [...answers, await tryKey(other, key)];
    }
    const answers = await tx.run(() => using(pool, (one) => using(pool, (other) => compete(one, other))));
    expect(answers).toEqual([true, false, true, true]);
  });

  test('a client is never told the last id of another', async () => {
    await database.query(`CREATE TABLE auto (id ${isPostgres ? 'serial' : 'int AUTO_INCREMENT'} PRIMARY KEY, n int)`);
    const { pool, tx } = await start();
    const [INSERT, LAST] = ['INSERT INTO auto (n) VALUES (0)', `SELECT ${isPostgres ? 'lastval' : 'last_insert_id'}()`];
    const add = (...program) =>
      using(pool, async (client) => {
        for (const sql of program) await client.query(sql);
        return Number(await valueOf(client, LAST));
      });
    expect(await tx.run(async () => [await add(INSERT), await add(INSERT)])).toEqual([1, 2]);
    expect(await tx.run(() => Promise.all([add('BEGIN', INSERT), add('BEGIN', INSERT)]))).toEqual([3, 4]);
    expect((await failureOf(tx.run(() => Promise.all([add(INSERT), add(INSERT)])))).message).toContain('RETURNING');
  });

  test('outside a transaction, a client outlives a parameter that cannot be sent', async () => {
    const { pool } = await start({ outside: 'allow' });
    const loop = {};
    loop.self = loop;
    await using(pool, async (client) => {
      const id = await valueOf(client, SQL.id);
      await failureOf(isPostgres ? client.query('SELECT $1::json', [loop]) : client.execute('SELECT ?', [undefined]));
      expect(await valueOf(client, SQL.id)).toBe(id);
    });
  });

  test('a statement that is issued just before the release still runs, and the connection goes back', async () => {
    const { pool, tx } = await start({ poolSize: 1, late: 'allow', acquireTimeout: 2000 });
    const sendAndRelease = (client, sql) => [client.query(sql), client.release()][0];
    await sendAndRelease(await borrow(pool), 'SELECT id FROM item');
    let late;
    await tx.run(async () => {
      await pool.query('INSERT INTO item (id) VALUES (1)');
      const client = await borrow(pool);
      await client.query('SELECT 1');
      late = new Promise(setImmediate).then(() => sendAndRelease(client, 'INSERT INTO item (id) VALUES (2)'));
    });
    await late;
    expect(Number(await valueOf(pool, 'SELECT count(*) FROM item'))).toBe(2);
  });

  if (!isPostgres) {
    test('each client of a transaction is told the rows that it has found itself', async () => {
      await database.query('INSERT INTO item (id) VALUES (1), (2), (3)');
      const { pool, tx } = await start();
      const count = (most) =>
        using(pool, async (client) => {
          await client.query(`SELECT SQL_CALC_FOUND_ROWS id FROM item WHERE id <= ${most} LIMIT 1`);
          return [await valueOf(client, 'SELECT found_rows()'), await valueOf(pool, 'SELECT 1')][0];
        });
      expect(await tx.run(() => Promise.all([count(2), count(3)]))).toEqual([2, 3]);
    });
    return;
  }

  test('outside a transaction, a client can listen until it is released', async () => {
    const { pool } = await start({ outside: 'allow', poolSize: 1 });
    const client = await borrow(pool);
    const heard = [];
    client.on('notification', ({ payload }) => heard.push(payload));
    await client.query('LISTEN news');
    await database.query("NOTIFY news, 'first'");
    await until(() => heard.length > 0);
    client.release();
    await pool.query("NOTIFY news, 'second'");
    expect(heard).toEqual(['first']);
  });

  test('PgDatabase refuses a lock of the session outside a transaction, where it could not be released', async () => {
    const { app } = await start({ outside: 'allow' });
    expect((await failureOf(app.get(PgDatabase).query(SQL.lock))).code).toBe('UNSUPPORTED_OPERATION');
    expect(
      await database.query(
        "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
      ),
    ).toEqual([]);
  });
});
