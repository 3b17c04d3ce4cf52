import { afterEach, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Param, Post, Query } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { InvalidUsageError } from 'nest-execution';
import { beginTestTransaction, TestTransactionError, withRollback } from 'nest-execution/testing';
import { Transactions, TransactionsUnavailableError, TransactionTimeoutError } from 'nest-execution/transactions';
import { closeAfterTest, listen, recordingLogger, standalone } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend, Store } from '../transactions/support/backends.js';

const idsIn = async (sql) => (await sql('SELECT id FROM item ORDER BY id')).map(({ id }) => id);

@Controller()
class Routes {
  @Inject(Store) store;
  @Inject(Transactions) tx;

  @Post(':id') async create(@Param('id') id, @Query('fail') fails) {
    await this.store.insert(Number(id));
    await sleep(Math.random() * 5);
    this.tx.onCommit(() => this.store.insert(Number(id) + 100));
    if (fails) fail();
  }

  @Get() list() {
    return idsIn(this.store.sql);
  }
}

onEachBackend(({ kind, ids, moduleFor, start }) => {
  let stored = [];

  afterEach(async () => {
    const expected = stored;
    stored = [];
    expect(await ids()).toEqual(expected);
  });

  async function serveRoutes() {
    const builder = Test.createTestingModule(moduleFor({}, { controllers: [Routes] }));
    const module = await builder.setLogger(recordingLogger().logger).compile();
    const { app, call } = await listen(closeAfterTest(module.createNestApplication({ forceCloseConnections: true })));
    const post = async (path) => (await call(path, { method: 'POST' })).status;
    return { app, post, list: async () => (await call('/')).body, tx: app.get(Transactions), ...app.get(Store) };
  }

  test('set-up, requests and hooks see one another, and nobody else sees them', async () => {
    const { app, post, list, tx, insert, sql } = await serveRoutes();
    const result = await withRollback(app, async () => {
      await tx.run(() => insert(1));
      expect([await post('/2'), await post('/3?fail=1'), await post('/1')]).toEqual([201, 500, 500]);
      expect(await list()).toEqual([1, 2, 102]);
      expect(await ids()).toEqual([]);
      return idsIn(sql);
    });
    expect(result).toEqual([1, 2, 102]);
    expect(await list()).toEqual([]);
  });

  test('overlapping requests each commit or fail alone', async () => {
    const { app, post, list } = await serveRoutes();
    const all = Array.from({ length: 20 }, (_, index) => index);
    const even = all.filter((id) => id % 2 === 0);
    await withRollback(app, async () => {
      await Promise.all(all.map((id) => post(`/${id}${id % 2 ? '?fail=1' : ''}`)));
      expect(await list()).toEqual([...even, ...even.map((id) => id + 100)]);
    });
  });

  test('a test that throws is rolled back, and the application commits again afterwards', async () => {
    const { app, tx, insert } = await start({ poolSize: 1 });
    expect(await failureOf(withRollback(app, () => tx.run(() => insert(1)).then(fail)))).toBe(boom);
    await tx.run(() => insert(2));
    stored = [2];
  });

  test('begin and rollback can stand in separate hooks, test after test', async () => {
    const { app, tx, insert, sql } = await start();
    for (let round = 0; round < 3; round++) {
      const transaction = await beginTestTransaction(app);
      await tx.run(() => insert(1));
      expect(await idsIn(sql)).toEqual([1]);
      await Promise.all([transaction.rollback(), transaction.rollback()]);
    }
  });

  test('a NESTED block fails alone', async () => {
    const { app, tx, insert, sql } = await start();
    await withRollback(app, async () => {
      await tx.run(async () => {
        await insert(1);
        await failureOf(tx.run({ propagation: 'NESTED' }, () => insert(2).then(fail)));
      });
      expect(await idsIn(sql)).toEqual([1]);
    });
  });

  test('a statement outside any transaction is kept, or fails alone', async () => {
    const { app, insert, sql } = await start({ outside: 'allow' });
    await withRollback(app, async () => {
      await insert(1);
      await failureOf(insert(1));
      await insert(2);
      expect(await idsIn(sql)).toEqual([1, 2]);
    });
  });

  test("with onStatementError: 'continue' a failed statement undoes only itself", async () => {
    const { app, tx, insert, sql } = await start({ onStatementError: 'continue' });
    await withRollback(app, async () => {
      for (const id of [1, 2]) await tx.run(() => insert(id).then(() => failureOf(insert(id))));
      await failureOf(tx.run(() => insert(3).then(fail)));
      expect(await idsIn(sql)).toEqual([1, 2]);
    });
  });

  test('readOnly refuses writes, for that transaction only', async () => {
    const { app, tx, insert, sql } = await start();
    await withRollback(app, async () => {
      await expect(tx.run({ readOnly: true }, () => insert(1))).rejects.toThrow(/read.?only/i);
      await tx.run({ readOnly: true }, () => idsIn(sql));
      await tx.run({ isolation: 'SERIALIZABLE' }, () => insert(2));
      expect(await idsIn(sql)).toEqual([2]);
    });
  });

  test('a transaction that times out loses only its own work', async () => {
    const { app, tx, insert, sql } = await start();
    const slow = { postgres: () => sql('SELECT pg_sleep(20)'), mariadb: () => sql('SELECT SLEEP(0.5)') };
    await withRollback(app, async () => {
      await tx.run(() => insert(1));
      const timed = tx.run({ timeout: 200 }, () => insert(2).then(slow[kind] ?? (() => sleep(400))));
      await expect(timed).rejects.toThrow(TransactionTimeoutError);
      expect(await idsIn(sql)).toEqual([1]);
    });
  });

  test('REQUIRES_NEW works where its caller has sent nothing yet', async () => {
    const { app, tx, insert, sql } = await start();
    await withRollback(app, async () => {
      const inner = () => tx.run({ propagation: 'REQUIRES_NEW' }, () => insert(1));
      await failureOf(tx.run(() => inner().then(() => insert(2).then(fail))));
      expect(await idsIn(sql)).toEqual([1]);
    });
  });

  if (kind !== 'sqlite') {
    test.each(['REQUIRES_NEW', 'NOT_SUPPORTED'])(
      '%s beside a running transaction fails the test, even if the application swallows the error',
      async (propagation) => {
        const { app, tx, insert } = await start();
        const inner = () => tx.run({ propagation }, () => insert(2)).catch(ignore);
        const error = await failureOf(withRollback(app, () => tx.run(() => insert(1).then(inner))));
        expect(error).toBeInstanceOf(TestTransactionError);
        expect(error).toMatchObject({ code: 'TEST_TRANSACTION', message: expect.stringContaining('REQUIRES_NEW') });
      },
    );
  }

  test('a transaction that waits for another gets an error in place of a hang', async () => {
    const { app, tx, insert } = await start({ acquireTimeout: 1000 });
    const other = () => tx.detach(() => tx.run(() => insert(2)));
    await expect(withRollback(app, () => tx.run(() => insert(1).then(other)))).rejects.toThrow(/take turns/);
  });

  test('background work and its hooks are waited for, and rolled back too', async () => {
    const { app, tx, insert } = await start();
    let hookWrote = false;
    await withRollback(app, () => {
      void tx.run(async () => {
        await sleep(50);
        await insert(1);
        tx.onCommit(() => sleep(20));
        tx.onCommit(() => insert(2).then(() => (hookWrote = true)));
      });
    });
    expect(hookWrote).toBe(true);
  });

  test.each([true, false])('work that outlasts the wait stores nothing (it had begun: %s)', async (hasBegun) => {
    const { app, tx, insert } = await start({ acquireTimeout: 500 });
    const gate = deferred();
    let work;
    const ending = withRollback(app, () => {
      work = tx.run(async () => {
        tx.onRollback(() => insert(3));
        if (hasBegun) await insert(1);
        await gate.promise;
        await insert(2);
      });
    });
    await expect(ending).rejects.toThrow(/while Transactions.run\(\) was still running/);
    await expect(beginTestTransaction(app)).rejects.toThrow(InvalidUsageError);
    gate.resolve();
    await failureOf(work);
    await until(() => withRollback(app, () => true).catch(() => false));
  });

  test('closing the application rolls back a test transaction that was left open', async () => {
    const { app, tx, insert } = await start();
    const transaction = await beginTestTransaction(app);
    await tx.run(() => insert(1));
    await app.close();
    await transaction.rollback();
  });

  test('it cannot begin twice, or inside a transaction', async () => {
    const { app, tx } = await start();
    await expect(withRollback(app, () => withRollback(app, ignore))).rejects.toThrow(/another test/);
    await expect(tx.run(() => withRollback(app, ignore))).rejects.toThrow(/inside a transaction/);
  });
});

test('it needs a function, and an application with transactions', async () => {
  const { app } = await standalone({});
  await expect(withRollback(app, ignore)).rejects.toThrow(TransactionsUnavailableError);
  await expect(withRollback(app, Promise.resolve())).rejects.toThrow(InvalidUsageError);
  await expect(withRollback(undefined, ignore)).rejects.toThrow(InvalidUsageError);
});
