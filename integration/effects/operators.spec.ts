import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import * as pg from 'nest-execution/pg';
import { AcquireTimeoutError, Transactional } from 'nest-execution/transactions';
import { closeAfterTest, serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { failureOf, ignore, onEachBackend, Store } from '../transactions/support/backends.js';

/** Copies of what a channel publishes during this test. */
function published(event) {
  const messages = [];
  const listener = (message) => messages.push({ ...message });
  subscribe(`nest-execution:transaction:${event}`, listener);
  closeAfterTest({ close: () => unsubscribe(`nest-execution:transaction:${event}`, listener) });
  return messages;
}

onEachBackend(
  ({ start, moduleFor, database }) => {
    test("a block's name is in its diagnostics and its errors", async () => {
      @Injectable()
      class Billing {
        @Transactional({ name: 'billing.close' }) async close() {}
      }
      const { app, tx } = await start({}, { providers: [Billing] });
      const ends = published('end');
      await app.get(Billing).close();
      const error = await failureOf(tx.run({ name: 'nightly', timeout: 5 }, () => sleep(50)));
      expect([ends.map(({ name }) => name), error.message]).toEqual([
        ['billing.close', 'nightly'],
        expect.stringContaining('nightly'),
      ]);
      await expect(tx.run({ name: 7 }, ignore)).rejects.toThrow('name must be');
    });

    test('the last message has the duration, the wait for a connection and the time with it', async () => {
      const { tx, insert } = await start({ poolSize: 1 });
      const ends = published('end');
      let waiter;
      await tx.run(async () => {
        await sleep(60);
        await insert(1);
        waiter = tx.detach(() => tx.run(() => insert(2)));
        await sleep(120);
      });
      await waiter;
      const [first, second] = ends;
      expect(first.held).toBeGreaterThan(100);
      expect(first.duration - first.held).toBeGreaterThan(50);
      expect(second.wait).toBeGreaterThan(50);
      expect(second.duration).toBeGreaterThanOrEqual(second.wait + second.held);
    });

    test('a hook counts as a transaction only if it runs a statement', async () => {
      const { tx, insert } = await start();
      const [starts, ends] = [published('start'), published('end')];
      await tx.run(() => insert(1).then(() => tx.onCommit(ignore)));
      expect([starts.length, ends.length]).toEqual([1, 1]);
      await tx.run(() => insert(2).then(() => tx.onCommit(() => insert(3))));
      expect([starts.length, ends.length]).toEqual([3, 3]);
    });

    test('running out of connections logs who holds them, and for how long', async () => {
      const { tx, insert, logs } = await start({ poolSize: 2, acquireTimeout: 1000, idleWarning: false });
      const release = deferred();
      let written = 0;
      const hold = (name, id) => tx.run({ name }, () => insert(id).then(() => (written++, release.promise)));
      const holders = [hold('export', 1), hold('import', 2)];
      await until(() => written === 2);
      const error = await failureOf(tx.run(() => insert(3)));
      release.resolve();
      await Promise.all(holders);
      expect(error).toBeInstanceOf(AcquireTimeoutError);
      const log = [...logs.warnings, ...logs.errors].join();
      for (const name of ['export', 'import']) expect(log).toMatch(new RegExp(`${name}\\D*\\d{3,} ms`));
    });

    test('a transaction that is never idle gets a warning for its age', async () => {
      const { tx, sql, insert, logs } = await start({ idleWarning: 100 });
      await tx.run({ name: 'backfill' }, async () => {
        await insert(1);
        await until(() => sql('SELECT 1').then(() => logs.warnings.some((warning) => /open for/.test(warning))));
      });
      expect(logs.warnings).toContainEqual(expect.stringMatching(/backfill.* open for/));
    });

    test('start-up warns of options for a data source that the handler never reaches', async () => {
      @Controller()
      class Reports {
        @Inject(Store) store;
        @Get('a') @Transactional({ dataSource: 'other', isolation: 'SERIALIZABLE' }) mistaken() {}
        @Get('b') @Transactional({ isolation: 'SERIALIZABLE' }) right() {}
      }
      const other = pg.TransactionalModule.forRoot({ dataSource: 'other', pool: { connectionString: database.url } });
      const { logs } = await serve(moduleFor({}, { imports: [other], controllers: [Reports] }));
      expect(logs.warnings).toEqual([expect.stringMatching(/Reports\.mistaken[^]*"other"/)]);
    });
  },
  ({ kind, isLibrary }) => kind === 'postgres' && !isLibrary,
);
