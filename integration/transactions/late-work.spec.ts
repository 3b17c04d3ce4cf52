import { setImmediate as nextTurn } from 'node:timers/promises';
import { Controller, Get, Inject, Injectable, Param, Post, UseInterceptors } from '@nestjs/common';
import { describe, expect, test } from '@jest/globals';
import { Transactional, TransactionEndedError, UnfinishedWorkError } from 'nest-execution/transactions';
import { tap } from 'rxjs';
import { serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend, Store } from './support/backends.js';

const READ = 'SELECT id FROM item ORDER BY id';

onEachBackend(({ start, moduleFor, ids }) => {
  /** Runs `late` in what is left of a transaction that has inserted the row 1 and then ended as `end` does. */
  async function after({ tx, insert }, end, late) {
    const ended = deferred();
    let running;
    await tx
      .run(async () => {
        await insert(1);
        running = ended.promise.then(late);
        end();
      })
      .catch(ignore);
    ended.resolve();
    return running;
  }

  describe.each([
    ['commit', ignore, [1]],
    ['rollback', fail, []],
  ])('after a %s', (_, end, kept) => {
    test('a read runs on the pool', async () => {
      const store = await start();
      expect(await after(store, end, () => store.sql(READ))).toEqual(kept.map((id) => ({ id })));
    });

    test('a bare write is refused', async () => {
      const store = await start({ outside: 'allow' });
      expect(await failureOf(after(store, end, () => store.insert(2)))).toBeInstanceOf(TransactionEndedError);
      expect(await ids()).toEqual(kept);
    });

    test('detached work runs', async () => {
      const store = await start();
      await after(store, end, () => store.tx.detach(() => store.tx.run(() => store.insert(2))));
      expect(await ids()).toEqual([...kept, 2]);
    });
  });

  test.each([
    ['commit', ignore, [1, 2]],
    ['rollback', fail, []],
  ])("late: 'allow' lets a bare write follow only a commit: %s", async (_, end, stored) => {
    const store = await start({ late: 'allow' });
    await after(store, end, () => store.insert(2)).catch(ignore);
    expect(await ids()).toEqual(stored);
  });

  test.each(['REQUIRED', 'NESTED'])('a %s block after a commit is a transaction of its own', async (propagation) => {
    const store = await start();
    const { tx, insert } = store;
    await after(store, ignore, async () => {
      expect(await failureOf(tx.run({ propagation }, () => insert(2).then(fail)))).toBe(boom);
      await tx.run({ propagation }, () => insert(3));
    });
    expect(await ids()).toEqual([1, 3]);
  });

  describe.each(['REQUIRED', 'NESTED'])('a %s block that nobody awaits', (propagation) => {
    test('holds the commit back once it has written', async () => {
      const { tx, insert } = await start();
      const halfway = deferred();
      await tx.run(() => {
        void tx.run({ propagation }, async () => {
          halfway.resolve(await insert(1));
          await sleep(30);
          await insert(2);
        });
        return halfway.promise;
      });
      expect(await ids()).toEqual([1, 2]);
    });

    test.each([
      ['goes on by itself after a commit', ignore, ignore, [1, 2, 3]],
      ['fails alone after a commit', ignore, fail, [1]],
      ['is refused after a rollback', fail, ignore, []],
    ])('and has only read %s', async (_, end, endBlock, stored) => {
      const { tx, sql, insert } = await start({ acquireTimeout: 2000 });
      const [read, resume] = [deferred(), deferred()];
      let block;
      const outcome = tx.run(async () => {
        await insert(1);
        block = tx.run({ propagation }, async () => {
          // A savepoint keeps the turn from its first statement on, so the commit would wait for it.
          read.resolve(propagation === 'NESTED' || (await sql(READ)));
          await resume.promise;
          await insert(2);
          await insert(3);
          endBlock();
        });
        await read.promise;
        end();
      });
      expect(await outcome.catch((error) => error)).toBe(end === fail ? boom : undefined);
      resume.resolve();
      await block.catch(ignore);
      expect(await ids()).toEqual(stored);
    });
  });

  test('work that keeps starting blocks does not hold the commit back for ever', async () => {
    const { tx, insert } = await start({ acquireTimeout: 5000 });
    let isOver = false;
    let id = 1;
    let job;
    await tx.run(async () => {
      await insert(id++);
      job = (async () => {
        while (!isOver) await tx.run(() => insert(id++).then(() => sleep(5)));
      })();
      await sleep(20);
    });
    isOver = true;
    await job;
    expect(await ids()).toHaveLength(id - 1);
  });

  test('a block that never ends is named, and nothing is stored', async () => {
    const { tx, insert } = await start({ acquireTimeout: 700 });
    const written = deferred();
    const run = tx.run(() => {
      void tx.run(() => insert(1).then(() => (written.resolve(), deferred().promise)));
      return written.promise;
    });
    expect(await failureOf(run)).toBeInstanceOf(UnfinishedWorkError);
    expect(await ids()).toEqual([]);
  });

  test('a promise that a failed request has cached serves the later ones', async () => {
    @Controller()
    class Routes {
      @Inject(Store) store;
      cached;
      @Get(':ends') async get(@Param('ends') ends) {
        this.cached ??= this.store.sql(READ).then(() => this.store.sql(READ));
        if (ends === 'badly') fail();
        return this.cached;
      }
    }
    for (const begin of ['first-write', 'first-statement']) {
      const { call, logs } = await serve(moduleFor({ begin }, { controllers: [Routes] }));
      expect((await call('/badly')).status).toBe(500);
      expect({ ...(await call('/well')), errors: logs.errors }).toMatchObject({
        status: 200,
        body: [],
        errors: [expect.stringContaining('boom')],
      });
    }
  });

  test.each(['first-write', 'first-statement'])('with %s, reads outlive a rollback at any moment', async (begin) => {
    const { tx, sql } = await start({ begin });
    for (let steps = 0; steps < 60; steps++) {
      let reading;
      await failureOf(
        tx.run(async () => {
          // Each name is new to the catalog.
          const read = () => sql(`WITH cte${steps} AS (${READ}) SELECT id FROM cte${steps}`);
          reading = Promise.all([read(), read().then(read)]);
          for (let step = 0; step < steps % 30; step++) await (steps < 30 ? undefined : nextTurn());
          fail();
        }),
      );
      expect(await reading).toEqual([[], []]);
    }
  });

  test('a timer of a request reads, and calls a @Transactional method', async () => {
    const done = deferred();
    @Injectable()
    class Jobs {
      @Inject(Store) store;
      @Transactional() async copy(rows) {
        for (const { id } of rows) await this.store.insert(id + 10);
      }
    }
    @Controller()
    class Routes {
      @Inject(Jobs) jobs;
      @Post() async post() {
        await this.jobs.store.insert(1);
        setTimeout(() => done.resolve(this.jobs.store.sql(READ).then((rows) => this.jobs.copy(rows))), 20);
      }
    }
    const { call } = await serve(moduleFor({}, { controllers: [Routes], providers: [Jobs] }));
    expect((await call('/', { method: 'POST' })).status).toBe(201);
    await done.promise;
    expect(await ids()).toEqual([1, 11]);
  });

  test('an interceptor that does not await its @Transactional call stores its row', async () => {
    @Injectable()
    class Audit {
      @Inject(Store) store;
      intercept(_, next) {
        return next.handle().pipe(tap(() => void this.record()));
      }
      @Transactional() async record() {
        await this.store.sql(READ);
        await this.store.insert(2);
      }
    }
    @Controller()
    class Routes {
      @Inject(Store) store;
      @UseInterceptors(Audit) @Post() async post() {
        await this.store.insert(1);
      }
    }
    const { call, logs } = await serve(moduleFor({}, { controllers: [Routes] }));
    expect((await call('/', { method: 'POST' })).status).toBe(201);
    await until(async () => (await ids()).length === 2);
    expect(logs.errors).toEqual([]);
  });

  test('closing the application lets a COMMIT that is on its way finish', async () => {
    const { app, tx, insert } = await start();
    const closed = deferred();
    await tx.run(async () => {
      await insert(1);
      setImmediate(() => closed.resolve(app.close()));
    });
    await closed.promise;
    expect(await ids()).toEqual([1]);
  });

  test('with a tenant, nothing runs once the request has been answered', async () => {
    const answered = deferred();
    let late;
    @Controller()
    class Routes {
      @Inject(Store) store;
      @Post() post() {
        const attempts = [() => this.store.sql(READ), () => this.store.insert(1), () => this.write()];
        late = Promise.all(attempts.map((attempt) => failureOf(answered.promise.then(attempt))));
      }
      @Transactional() async write() {
        await this.store.insert(2);
      }
    }
    const { call } = await serve(moduleFor({ onBegin: ignore, late: 'allow' }, { controllers: [Routes] }));
    await call('/', { method: 'POST' });
    answered.resolve();
    for (const { message } of await late) expect(message).toMatch(/tenant[^]*bind/);
    expect(await ids()).toEqual([]);
  });
});
