import { AsyncLocalStorage } from 'node:async_hooks';
import { Logger } from '@nestjs/common';
import { expect, jest, test } from '@jest/globals';
import { TransactionTimeoutError } from 'nest-execution/transactions';
import { deferred, sleep, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { driversOf } from './support/connections.js';

const READ = 'SELECT id FROM item ORDER BY id';

onEachBackend(
  ({ kind, database, start, ids }) => {
    const early = kind === 'postgres' ? {} : { isolation: 'READ COMMITTED' };
    const isSurvey = (packet) => /pg_class|information_schema/.test(packet);

    async function startBehindProxy(options) {
      const proxy = await proxyTo(database.url);
      return { ...(await start({ url: proxy.url, ...options })), proxy };
    }

    test.each([
      ['its first read ever', false, early, READ],
      ['an early read', true, early, READ],
      ['a read that would begin it', true, { begin: 'first-statement' }, READ],
      ['its first write', true, {}, 'DELETE FROM item'],
    ])(
      "under 'continue', a transaction survives that the database is down for %s",
      async (_, isWarm, options, text) => {
        const { tx, sql, insert, proxy } = await startBehindProxy({ ...options, onStatementError: 'continue' });
        if (isWarm) await tx.run(() => sql(text));
        proxy.refuse(true);
        proxy.cutAll();
        await sleep(50);
        expect(await tx.run(() => sql(text).catch(() => 'down'))).toBe('down');
        await tx.run(() => sql(text).catch(() => (proxy.refuse(false), insert(1))));
        expect(await ids()).toEqual([1]);
      },
    );

    test('an early read that goes silent after its handler has failed gives its connection back', async () => {
      const { tx, sql, insert, proxy } = await startBehindProxy({ ...early, poolSize: 1, acquireTimeout: 700 });
      await tx.run(() => sql(READ));
      proxy.cutAt('unanswered', 'silent');
      const run = tx.run(async () => {
        sql('SELECT id AS unanswered FROM item').catch(ignore);
        await until(() => proxy.sent.at(-1).includes('unanswered'));
        fail();
      });
      expect(await failureOf(run)).toBe(boom);
      await until(() => tx.run(() => insert(1).then(() => true)).catch(ignore));
      expect(await ids()).toEqual([1]);
    });

    test('a question about the catalog that goes silent ends, and the next read asks again', async () => {
      const { tx, sql, proxy } = await startBehindProxy({ ...early, poolSize: 1, acquireTimeout: 700 });
      proxy.cutAt(kind === 'postgres' ? 'pg_class' : 'information_schema', 'silent');
      await expect(tx.run(() => sql(READ))).rejects.toThrow('the database to answer');
      expect(await tx.run(() => sql(READ))).toEqual([]);
    });

    test('ten first reads share one question about the catalog', async () => {
      const { tx, sql, proxy } = await startBehindProxy(early);
      await Promise.all(Array.from({ length: 10 }, () => tx.run(() => sql(READ))));
      expect(proxy.sent.filter(isSurvey)).toHaveLength(1);
    });

    test('a question about the catalog outlives the transaction that asked it', async () => {
      const { tx, sql, proxy } = await startBehindProxy({ ...early, poolSize: 1 });
      const [held, done] = [deferred(), deferred()];
      const holder = tx.run(() => sql('DELETE FROM item').then(() => (held.resolve(), done.promise)));
      await held.promise;
      const before = proxy.sent.filter(isSurvey).length;
      expect(await failureOf(tx.run({ timeout: 50 }, () => sql(READ)))).toBeInstanceOf(TransactionTimeoutError);
      done.resolve();
      await holder;
      await until(() => proxy.sent.filter(isSurvey).length > before);
      expect(await tx.run(() => sql(READ))).toEqual([]);
      expect(proxy.sent.filter(isSurvey)).toHaveLength(before + 1);
    });

    test('the warning of an idle transaction is logged in its own async context', async () => {
      const { tx, insert } = await start({ poolSize: 1, idleWarning: 300 });
      const storage = new AsyncLocalStorage();
      const seen = [];
      const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => void seen.push(storage.getStore()));
      try {
        await storage.run('quick', () => tx.run({ name: 'quick' }, () => insert(1)));
        seen.length = 0;
        await storage.run('slow', () =>
          tx.run({ name: 'slow' }, () => insert(2).then(() => until(() => seen.length > 0))),
        );
      } finally {
        warn.mockRestore();
      }
      expect(seen[0]).toBe('slow');
    });
  },
  driversOf('postgres', 'mariadb'),
);
