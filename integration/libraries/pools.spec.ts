import { once } from 'node:events';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { Controller, Param, Post } from '@nestjs/common';
import mysql from 'mysql2/promise';
import { InvalidTransactionOptionsError, Transactions, UnsupportedOperationError } from 'nest-execution/transactions';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { serve, standalone } from '../support/app.js';
import { until } from '../support/timing.js';
import { fail, failureOf } from '../transactions/support/backends.js';
import { poolRoot, POOLS } from '../transactions/support/drivers.js';
import { onEachServer } from './support/each-library.js';

onEachServer(({ kind, database }) => {
  const { getTransactionalPoolToken, InjectTransactionalPool, TransactionalModule, TransactionalPool } = POOLS[kind];
  const INSERT = `INSERT INTO item (id) VALUES (${kind === 'postgres' ? '$1' : '?'})`;

  async function start(options) {
    const { app } = await standalone({ imports: [poolRoot(kind, database, options)] });
    return { app, pool: app.get(TransactionalPool), tx: app.get(Transactions) };
  }

  const callback = (target, method, ...args) => promisify(target[method]).call(target, ...args);
  const FORMS = {
    postgres: [
      (pool, id) => pool.query(INSERT, [id]),
      (pool, id) => callback(pool, 'query', { text: INSERT, values: [id] }),
      (pool, id) => new Promise((done) => pool.query({ text: INSERT, values: [id], callback: done })),
      async (pool, id) => (await pool.connect()).query(INSERT, [id]),
      async (pool, id) => callback(await callback(pool, 'connect'), 'query', INSERT, [id]),
    ],
    mariadb: [
      (pool, id) => pool.query(INSERT, [id]),
      (pool, id) => once(pool.query(INSERT, [id]), 'end'),
      (pool, id) => callback(pool, 'execute', { sql: INSERT, values: [id] }),
      (pool, id) => pool.promise().query(pool.format(INSERT, [id])),
      async (pool, id) => (await pool.promise().getConnection()).execute(INSERT, [id]),
      async (pool, id) => callback(await callback(pool, 'getConnection'), 'query', INSERT, [id]),
    ],
  }[kind];

  test("each of the driver's forms of a query is in the transaction", async () => {
    const { pool, tx } = await start({ poolSize: 1 });
    const insertAll = (offset) => Promise.all(FORMS.map((form, id) => form(pool, id + offset)));
    await tx.run(() => insertAll(0));
    await failureOf(tx.run(() => insertAll(10).then(fail)));
    expect(await database.ids()).toEqual(FORMS.map((_, id) => id));
    expect((await failureOf(pool.query(undefined))).code).toBe('INVALID_USAGE');
  });

  test('a handler that reaches the pool of a named data source gets its transaction', async () => {
    @Controller()
    class Routes {
      @InjectTransactionalPool('other') pool;
      @Post(':id') async post(@Param('id') id) {
        await this.pool.query(INSERT, [id]);
        if (id === '2') fail();
      }
    }
    const imports = [poolRoot(kind, database), poolRoot(kind, database, { dataSource: 'other' })];
    const { app, call } = await serve({ imports, controllers: [Routes] });
    for (const id of [1, 2]) await call(`/${id}`, { method: 'POST' });
    expect(await database.ids()).toEqual([1]);
    expect(app.get(getTransactionalPoolToken('other'))).toBeInstanceOf(TransactionalPool);
  });

  test('end() leaves the real pool open, whose listeners it takes', async () => {
    const { pool, tx } = await start();
    const connected = [];
    pool.on(kind === 'postgres' ? 'connect' : 'connection', (client) => connected.push(client));
    await callback(pool, 'end');
    await tx.run(() => pool.query(INSERT, [1]));
    expect({ connections: connected.length, rows: await database.ids() }).toEqual({ connections: 1, rows: [1] });
  });

  test('it cannot be the pool of a module', async () => {
    const { pool } = await start();
    const again = standalone({ imports: [TransactionalModule.forRoot({ pool })] });
    expect(await failureOf(again)).toBeInstanceOf(InvalidTransactionOptionsError);
  });

  if (kind === 'postgres') {
    test('it runs a Cursor and a QueryStream, and refuses any other submittable', async () => {
      const { pool, tx } = await start({ poolSize: 1 });
      const series = 'SELECT n FROM generate_series(1, $1::int) n';
      await tx.run(async () => {
        const cursor = pool.query(new Cursor(series, [3], { rowMode: 'array' }));
        expect(await Promise.all([cursor.read(2), cursor.read(2), cursor.read(2)])).toEqual([[[1], [2]], [[3]], []]);
        await pool.query(new Cursor(series, [1000])).close();
        expect(await pool.query(new QueryStream(series, [250])).toArray()).toHaveLength(250);
        expect(() => pool.query(new pg.Query('SELECT 1'))).toThrow(UnsupportedOperationError);
      });
    });
    return;
  }

  test('a borrowed connection answers a ping, and refuses what needs a session of its own', async () => {
    const { pool } = await start();
    const connection = await pool.promise().getConnection();
    await connection.ping();
    expect((await failureOf(connection.prepare('SELECT 1'))).message).toContain('execute()');
    expect(await failureOf(connection.changeUser({}))).toBeInstanceOf(UnsupportedOperationError);
    connection.release();
  });

  test('the module takes a pool of either form and leaves it open, and adopts its transactions', async () => {
    const real = mysql.createPool(database.url);
    for (const [id, given] of [real, real.pool].entries()) {
      const { app, pool, tx } = await start({ pool: given });
      const connection = await real.getConnection();
      await connection.beginTransaction();
      await tx.adopt(connection, () => pool.query(INSERT, [id]));
      await connection[id ? 'commit' : 'rollback']();
      connection.release();
      await app.close();
    }
    expect((await real.query('SELECT id FROM item').finally(() => real.end()))[0]).toEqual([{ id: 1 }]);
  });

  test('readOnly transactions go to the replica, and app.close() ends the pools that the module made', async () => {
    const { app, pool, tx } = await start({ replica: { uri: database.url, charset: 'latin1_bin' } });
    const where = (readOnly) =>
      tx.run(
        { readOnly },
        async () => (await pool.query('SELECT @@collation_connection AS name, connection_id() AS id'))[0][0],
      );
    const sessions = [await where(true), await where(false)];
    expect(sessions.map(({ name }) => name === 'latin1_bin')).toEqual([true, false]);
    await app.close();
    const open = `SELECT id FROM information_schema.processlist WHERE id IN (${sessions.map(({ id }) => id)})`;
    await until(async () => (await database.query(open)).length === 0);
  });
});
