import { Controller, Inject, Injectable, Param, Post, UnauthorizedException } from '@nestjs/common';
import { describe, expect, test } from '@jest/globals';
import { Transactional, TransactionAbortedError } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend, Store } from './support/backends.js';
import { proxyTo } from './support/proxy.js';

class Denied extends Error {}
class Locked extends Denied {}

function deny() {
  throw new Locked();
}

onEachBackend(({ kind, database, start, moduleFor, ids }) => {
  describe('commitOn', () => {
    const commitOn = [Denied];

    test('commits for a listed class or its subclass, runs the commit hooks and throws on', async () => {
      const { tx, insert } = await start();
      const events = [];
      const attempt = (id, end) =>
        tx.run({ commitOn }, async () => {
          tx.onComplete((outcome) => events.push(outcome));
          end(await insert(id));
        });
      expect(await failureOf(attempt(1, deny))).toBeInstanceOf(Locked);
      expect(await failureOf(attempt(2, fail))).toBe(boom);
      expect({ events, rows: await ids() }).toEqual({ events: ['committed', 'rolled-back'], rows: [1] });
    });

    test('says so when the work could not be kept after all', async () => {
      const { tx, insert } = await start();
      const run = tx.run({ commitOn }, () => insert(1).then(() => insert(1).catch(deny)));
      expect(await failureOf(run)).toBeInstanceOf(TransactionAbortedError);
      expect(await ids()).toEqual([]);
    });

    test.each(['REQUIRED', 'NESTED'])('on a %s block keeps its work for a caller that catches', async (propagation) => {
      const { tx, insert, logs } = await start();
      const block = (id) => tx.run({ propagation, commitOn }, () => insert(id).then(deny));
      await tx.run(() => block(1).catch(ignore));
      expect(logs.warnings).toEqual([]);
      await failureOf(tx.run(() => block(2)));
      expect(logs.warnings).toEqual([expect.stringContaining('commitOn')]);
      expect(await ids()).toEqual([1]);
    });

    test.each(['handler', 'settings'])('from the %s counts a bad password and answers 401', async (where) => {
      const keep = { commitOn: [UnauthorizedException] };
      @Injectable()
      class Logins {
        @Inject(Store) store;
        @Transactional() async check(id) {
          await this.store.insert(id);
          throw id === 1 ? new UnauthorizedException() : boom;
        }
      }
      @Controller()
      class Routes {
        @Inject(Logins) logins;
        @Post(':id') @Transactional(where === 'handler' ? keep : {}) login(@Param('id') id) {
          return this.logins.check(Number(id));
        }
      }
      const { call } = await serve(
        moduleFor(where === 'settings' ? keep : {}, { controllers: [Routes], providers: [Logins] }),
      );
      expect((await call('/1', { method: 'POST' })).status).toBe(401);
      expect((await call('/2', { method: 'POST' })).status).toBe(500);
      expect(await ids()).toEqual([1]);
    });
  });

  describe("onStatementError: 'continue'", () => {
    const CONTINUE = { onStatementError: 'continue' };

    test('a failed statement undoes only itself, wherever it stands', async () => {
      await database.query('INSERT INTO item (id) VALUES (1)');
      const { tx, sql, insert } = await start(CONTINUE);
      const seen = await tx.run(async () => {
        await failureOf(insert(1));
        await insert(2);
        await failureOf(sql('INSERT INTO item (id) VALUES (9), (2)'));
        await failureOf(sql('SELECT missing FROM item'));
        await tx.run({ propagation: 'NESTED' }, () => failureOf(insert(1)).then(() => insert(3)));
        await failureOf(tx.run({ propagation: 'NESTED' }, () => insert(8).then(() => insert(1))));
        await Promise.allSettled([insert(4), insert(4), insert(5), insert(1)]);
        return sql('SELECT id FROM item');
      });
      expect(seen).toHaveLength(5);
      expect(await ids()).toEqual([1, 2, 3, 4, 5]);
    });

    test('an error that is let through still undoes everything', async () => {
      const { tx, insert } = await start(CONTINUE);
      await failureOf(tx.run(() => insert(1).then(() => insert(1))));
      expect(await ids()).toEqual([]);
    });

    test('holds for the block that asks, and for no other', async () => {
      const { tx, insert } = await start();
      const twice = (id) => insert(id).then(() => insert(id).catch(ignore));
      await tx.run(() => tx.run(CONTINUE, () => twice(1)));
      const run = tx.run(() => tx.run(CONTINUE, () => twice(2)).then(() => twice(3)));
      expect(await failureOf(run)).toBeInstanceOf(TransactionAbortedError);
      expect(await ids()).toEqual([1]);
    });

    if (kind === 'sqlite') return;

    test('costs no round trip while statements succeed', async () => {
      const proxy = await proxyTo(database.url);
      const { tx, sql } = await start({ url: proxy.url, poolSize: 1 });
      async function trips(options) {
        const before = proxy.sent.length;
        await tx.run(options, async () => {
          for (let count = 0; count < 3; count++) await sql('DELETE FROM item');
        });
        return proxy.sent.length - before;
      }
      await trips({});
      expect(await trips(CONTINUE)).toBe(await trips({}));
    });

    test('a deadlock that is caught still ends the transaction', async () => {
      await database.query('INSERT INTO item (id) VALUES (1), (2)');
      const { tx, sql, insert } = await start(CONTINUE);
      const locked = { 1: deferred(), 2: deferred() };
      const cross = (own, other) =>
        tx.run(async () => {
          await insert(own + 10);
          locked[own].resolve(await sql(`UPDATE item SET amount = 1 WHERE id = ${own}`));
          await locked[other].promise;
          await sql(`UPDATE item SET amount = 1 WHERE id = ${other}`).catch(ignore);
          await insert(own + 20);
          return own;
        });
      const results = await Promise.allSettled([cross(1, 2), cross(2, 1)]);
      const { value: winner } = results.find(({ status }) => status === 'fulfilled');
      expect(results.find(({ reason }) => reason).reason).toBeInstanceOf(TransactionAbortedError);
      expect(await ids()).toEqual([1, 2, winner + 10, winner + 20]);
    });

    test('a lost connection that is caught still ends the transaction', async () => {
      const proxy = await proxyTo(database.url);
      const { tx, insert } = await start({ url: proxy.url, ...CONTINUE });
      const run = tx.run(async () => {
        await insert(1);
        proxy.cutAll();
        await insert(2).catch(ignore);
        await insert(3).catch(ignore);
      });
      await failureOf(run);
      expect(await ids()).toEqual([]);
    });
  });
});
