import { Controller, Inject, Param, Post } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { AcquireTimeoutError, Transactional, Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend, Store } from './support/backends.js';

/** Resolves for everyone once `count` have arrived, and at once from then on. */
function barrier(count) {
  const open = deferred();
  return () => (--count === 0 && open.resolve(), open.promise);
}

onEachBackend(({ kind, isLibrary, database, moduleFor, start, ids }) => {
  const requests = isLibrary ? 200 : 1000;

  test(`${requests} requests on a pool of two all finish`, async () => {
    @Controller()
    class ItemController {
      @Inject(Store) store;
      @Post(':id') async create(@Param('id') id) {
        await this.store.insert(Number(id));
        if (id % 10 === 0) fail();
      }
    }
    const { call } = await serve(
      moduleFor({ poolSize: 2, acquireTimeout: 50_000 }, { controllers: [ItemController] }),
      {
        platform: 'fastify',
      },
    );
    const all = Array.from({ length: requests }, (_, id) => id);
    const waiting = [...all];
    const stored = [];
    async function client() {
      for (let id; (id = waiting.shift()) !== undefined;) {
        if ((await call(`/${id}`, { method: 'POST' })).status === 201) stored.push(id);
      }
    }
    await Promise.all(Array.from({ length: 100 }, client));
    expect(stored).toHaveLength(requests * 0.9);
    expect(await ids()).toEqual(all.filter((id) => id % 10 !== 0));
  }, 90_000);

  test('a transaction that runs no query takes no connection, and one that waits too long says why', async () => {
    const { tx, insert } = await start({ poolSize: 1, acquireTimeout: 700 });
    const [held, release] = [deferred(), deferred()];
    const holder = tx.run(() => insert(1).then(() => (held.resolve(), release.promise)));
    await held.promise;
    expect(await tx.run(() => tx.run({ propagation: 'NESTED' }, () => 'no query'))).toBe('no query');
    expect((await failureOf(tx.run(() => insert(2)))).message).toContain('starved');
    release.resolve();
    await holder;
    await tx.run(() => insert(3));
    expect(await ids()).toEqual([1, 3]);
  });

  test("a savepoint that waits for its parent's statement times out instead of hanging", async () => {
    const { tx, insert } = await start({ acquireTimeout: 700 });
    const inside = deferred();
    const run = tx.run(() => {
      const parent = inside.promise.then(() => insert(2));
      return tx.run({ propagation: 'NESTED' }, () => insert(1).then(() => (inside.resolve(), parent)));
    });
    expect((await failureOf(run)).message).toMatch(/waiting for a turn[^]*NESTED/);
    expect(await ids()).toEqual([]);
  });

  test('does not retry other errors', async () => {
    const { tx, insert } = await start({ retry: { attempts: 3 } });
    let runs = 0;
    expect(await failureOf(tx.run(() => fail(runs++)))).toBe(boom);
    await failureOf(tx.run(() => (runs++, insert(1).then(() => insert(1)))));
    expect(runs).toBe(2);
  });

  if (kind === 'sqlite') {
    test('retries a write whose snapshot another process has outdated', async () => {
      const { tx, sql, insert } = await start();
      let runs = 0;
      await tx.run({ retry: { attempts: 2 } }, async () => {
        await sql('SELECT id FROM item');
        if (++runs === 1) await database.query('INSERT INTO item (id) VALUES (1)');
        await insert(2);
      });
      expect({ runs, rows: await ids() }).toEqual({ runs: 2, rows: [1, 2] });
    });
    return;
  }

  const bump = (id) => `UPDATE item SET amount = amount + 1 WHERE id = ${id}`;

  test('as many REQUIRES_NEW as pool slots time out with an explanation, and the pool recovers', async () => {
    const { tx, insert } = await start({ poolSize: 2, acquireTimeout: 700 });
    const meet = barrier(2);
    const starve = (id) =>
      tx.run(async () => {
        await insert(id);
        await meet();
        await tx.run({ propagation: 'REQUIRES_NEW' }, () => insert(id + 10));
      });
    const first = (await Promise.allSettled([starve(1), starve(2)])).find(({ reason }) => reason)?.reason;
    expect(first).toBeInstanceOf(AcquireTimeoutError);
    expect(first.message).toMatch(/REQUIRES_NEW[^]*starved/);
    const both = barrier(2);
    await Promise.all([21, 22].map((id) => tx.run(() => insert(id).then(both))));
    expect(await ids()).toEqual(expect.arrayContaining([21, 22]));
  });

  test('two requests that lock two rows in opposite order both succeed, and commit hooks fire once', async () => {
    await database.query('INSERT INTO item (id) VALUES (1), (2)');
    const meet = barrier(2);
    const commits = [];
    let runs = 0;
    @Controller()
    class LockController {
      @Inject(Store) store;
      @Inject(Transactions) tx;
      @Post(':first/:second')
      @Transactional({ retry: { attempts: 3 } })
      async lock(@Param('first') first, @Param('second') second) {
        runs++;
        this.tx.onCommit(() => commits.push(first));
        await this.store.sql(bump(Number(first)));
        await meet();
        await this.store.sql(bump(Number(second)));
      }
    }
    const { call } = await serve(moduleFor({}, { controllers: [LockController] }));
    const replies = await Promise.all(['/1/2', '/2/1'].map((path) => call(path, { method: 'POST' })));
    expect(replies.map(({ status }) => status)).toEqual([201, 201]);
    expect({ runs, commits: commits.sort() }).toEqual({ runs: 3, commits: ['1', '2'] });
    expect(await database.query('SELECT amount FROM item')).toEqual([{ amount: 2 }, { amount: 2 }]);
  });

  test('a deadlock that is caught around a savepoint never leaves half a transaction', async () => {
    await database.query('INSERT INTO item (id) VALUES (1), (2)');
    const { tx, sql, insert } = await start();
    const meet = barrier(2);
    const lock = (first, second) =>
      tx.run(async () => {
        await insert(10 + first);
        await sql(bump(first));
        await meet();
        await tx.run({ propagation: 'NESTED' }, () => sql(bump(second))).catch(ignore);
        await insert(20 + first);
        return [10 + first, 20 + first];
      });
    const results = await Promise.allSettled([lock(1, 2), lock(2, 1)]);
    const acknowledged = results.flatMap(({ value }) => value ?? []);
    expect(acknowledged).toHaveLength(kind === 'postgres' ? 4 : 2);
    expect(await ids()).toEqual([1, 2, ...acknowledged].sort((a, b) => a - b));
  });

  if (kind !== 'postgres') return;

  const CONFLICT = `DO $$ BEGIN RAISE EXCEPTION 'conflict' USING ERRCODE = '40001'; END $$`;

  test('only the owner retries, and the last error surfaces as it was', async () => {
    const { tx, sql } = await start();
    const retry = { attempts: 3, delay: 1 };
    const errors = [];
    const conflict = () => sql(CONFLICT).catch((error) => (errors.push(error), Promise.reject(error)));
    const error = await failureOf(tx.run({ retry }, () => tx.run({ retry }, conflict)));
    expect(errors).toHaveLength(3);
    expect(error).toBe(errors[2]);
    await failureOf(tx.run({ retry }, () => tx.run({ propagation: 'REQUIRES_NEW' }, conflict)));
    expect(errors).toHaveLength(4);
  });

  test('retries a conflict that the code has wrapped, and runs the rollback hooks of the failed attempt', async () => {
    const { tx, sql } = await start();
    const outcomes = [];
    await tx.run({ retry: { attempts: 2 } }, async () => {
      tx.onComplete((outcome) => outcomes.push(outcome));
      if (outcomes.length === 0) await sql(CONFLICT).catch(fail);
    });
    expect(outcomes).toEqual(['rolled-back', 'committed']);
  });

  test('retries a serialization failure at COMMIT', async () => {
    const { tx, sql, insert } = await start();
    const [read, written] = [barrier(2), barrier(2)];
    const claim = (id) =>
      tx.run({ isolation: 'SERIALIZABLE', retry: { attempts: 5 } }, async () => {
        const rows = await sql('SELECT id FROM item');
        await read();
        if (rows.length === 0) await insert(id);
        await written();
      });
    await Promise.all([claim(1), claim(2)]);
    expect(await ids()).toHaveLength(1);
  });
});
