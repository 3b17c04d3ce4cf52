import { randomUUID } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { deferred } from '../support/timing.js';
import { fail, failureOf, ignore, onEachDatabase } from './support.js';

const { REDIS_URL } = process.env;
const redis = REDIS_URL && new URL(REDIS_URL);
const CACHES = {
  'a table': true,
  ...(redis && { Redis: { type: 'ioredis', options: { host: redis.hostname, port: Number(redis.port) } } }),
};

onEachDatabase(({ kind, database, start, ids }) => {
  describe.each(Object.keys(CACHES))('the query cache in %s', (where) => {
    async function cached(settings = {}, options = {}) {
      const context = await start(settings, { cache: CACHES[where], ...options });
      const cache = context.dataSource.queryResultCache;
      const runner = context.dataSource.createQueryRunner();
      await cache.synchronize(runner).finally(() => runner.release());
      const key = randomUUID();
      const find = async (id = key, milliseconds = 60_000) =>
        (await context.members.find({ cache: { id, milliseconds }, order: { id: 'ASC' } })).map((row) => row.id);
      return { ...context, cache, key, find };
    }
    const behindItsBack = () => database.query('INSERT INTO member (id) VALUES (9)');

    test('never serves a row that was rolled back', async () => {
      const { tx, members, find } = await cached();
      const run = tx.run(async () => {
        await members.insert({ id: 1 });
        expect(await find()).toEqual([1]);
        fail();
      });
      expect((await failureOf(run)).message).toBe('boom');
      expect(await tx.run(() => find())).toEqual([]);
    });

    test('never serves a row of a savepoint that was rolled back, or one that the transaction removed', async () => {
      const { tx, members, manager, find, key } = await cached();
      await tx.run(async () => {
        await manager.transaction(() => members.insert({ id: 1 }).then(() => find().then(fail))).catch(ignore);
        expect(await find()).toEqual([]);
        await members.insert({ id: 2 });
        await find(`${key}-2`);
        await members.delete(2);
      });
      expect([await find(), await find(`${key}-2`)]).toEqual([[], []]);
    });

    test('never serves a row of a block that has outlived its transaction and then failed', async () => {
      const { tx, members, find } = await cached();
      const hasEnded = deferred();
      let late;
      const block = () =>
        hasEnded.promise
          .then(() => members.insert({ id: 1 }))
          .then(() => find())
          .then(fail);
      await tx.run(() => void (late = failureOf(tx.run(block))));
      hasEnded.resolve();
      expect([(await late).message, await find()]).toEqual(['boom', []]);
    });

    test('keeps what a transaction read after its last write, once that has committed', async () => {
      const { tx, members, find } = await cached();
      await tx.run(() => members.insert({ id: 1 }).then(() => find()));
      await behindItsBack();
      expect(await tx.run(() => find())).toEqual([1]);
    });

    test.each(['first-write', 'first-statement'])('serves later requests on a pool of one (%s)', async (begin) => {
      const { tx, find } = await cached({ begin }, { poolSize: 1 });
      await Promise.all([1, 2, 3].map(() => tx.run(() => find())));
      await behindItsBack();
      expect(await tx.run(() => find())).toEqual([]);
    });

    test('remove() after a cached read returns on a pool of one, and removes', async () => {
      const { tx, members, cache, key, find } = await cached({}, { poolSize: 1 });
      await tx.run(() => find());
      await tx.run(async () => {
        await members.insert({ id: 1 });
        expect(await find()).toEqual([]);
        await cache.remove([key]);
        expect(await find()).toEqual([1]);
        await cache.remove([key]);
      });
      await behindItsBack();
      expect(await find()).toEqual([1, 9]);
    });

    if (kind === 'sqlite') return;

    test('readers of expired entries do not wait for each other, in whatever order they read', async () => {
      const { tx, find, key } = await cached({ begin: 'first-statement' });
      const keys = [`${key}-a`, `${key}-b`];
      for (const id of keys) await find(id, 1);
      await new Promise((resolve) => setTimeout(resolve, 5));
      const steps = [0, 1].map(() => [deferred(), deferred()]);
      const reader = (me) =>
        tx.run(async () => {
          for (const step of [0, 1]) {
            await find(keys[(me + step) % 2], 1);
            steps[step][me].resolve();
            await steps[step][1 - me].promise;
          }
          return me;
        });
      expect(await Promise.all([reader(0), reader(1)])).toEqual([0, 1]);
    });

    test('what others cached between a remove() and the commit is removed too', async () => {
      const { tx, members, cache, key, find } = await cached();
      await tx.run(async () => {
        await members.insert({ id: 1 });
        await cache.remove([key]);
        expect(await tx.run({ propagation: 'NOT_SUPPORTED' }, () => find())).toEqual([]);
      });
      expect([await find(), await ids()]).toEqual([[1], [1]]);
    });

    test('an entry that waits for the end of its transaction does not undo a later remove()', async () => {
      const { tx, cache, key, find } = await cached({ begin: 'first-statement' });
      const [read, removed] = [deferred(), deferred()];
      const reader = tx.run(() => find().then(() => (read.resolve(), removed.promise)));
      await read.promise;
      await behindItsBack();
      await cache.remove([key]);
      removed.resolve();
      await reader;
      expect(await find()).toEqual([9]);
    });
  });
});
