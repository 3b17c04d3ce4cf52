import { setImmediate as nextTurn } from 'node:timers/promises';
import { Controller, Get, Inject } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { getEngineToken } from 'nest-execution/transactions';
import { getTransactionalEntityManagerToken, TransactionalModule } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { fail, ignore, onEachBackend, typeOrmRoot } from './support/backends.js';
import { Item } from './support/entities.js';

const MANAGER = getTransactionalEntityManagerToken();
const insert = (id) => (manager) => manager.insert(Item, { id });

const HANDLERS = {
  async 'a first save fails, and later writes go on'(db) {
    const items = db.getRepository(Item);
    await items.save({ id: 1, amount: 'none' }).catch(ignore);
    await items.save({ id: 2 });
    await items.insert({ id: 2 }).catch(ignore);
    await items.save({ id: 1 });
    await items.delete({ id: 2 });
  },
  async 'transactions that only read come before one that writes, each at its own level'(db) {
    await db.query('SELECT now()');
    await db.transaction('READ COMMITTED', (manager) => manager.query('SELECT now()'));
    await db.transaction('REPEATABLE READ', (manager) => manager.count(Item));
    await db.transaction('SERIALIZABLE', insert(1));
  },
  async 'a transaction writes and fails, and a stricter one follows'(db) {
    await db.transaction((manager) => insert(1)(manager).then(fail)).catch(ignore);
    await db.transaction('SERIALIZABLE', insert(1));
  },
  async 'transactions run side by side, and one fails'(db) {
    await Promise.allSettled([
      db.transaction('READ COMMITTED', (manager) => manager.count(Item)),
      db.transaction('READ COMMITTED', (manager) => insert(2)(manager).then(fail)),
      db.transaction('REPEATABLE READ', insert(1)),
    ]);
  },
  async 'a transaction fails while its first statement is on its way, and a write follows'(db) {
    await db.transaction((manager) => Promise.all([insert(2)(manager), nextTurn().then(fail)])).catch(ignore);
    await insert(1)(db.manager);
  },
  async 'a thousand transactions are nested through their managers'(db) {
    const nest = (manager, depth) =>
      depth ? manager.transaction((inner) => nest(inner, depth - 1)) : insert(1)(manager);
    await nest(db.manager, 1000);
  },
};

onEachBackend(
  ({ database, ids, kind, start }) => {
    test.each(Object.keys(HANDLERS))('as in stock: %s', async (name) => {
      @Controller()
      class Routes {
        @Inject(DataSource) db;
        @Get() handle() {
          return HANDLERS[name](this.db);
        }
      }
      for (const ours of [[], [TransactionalModule.forExistingApp()]]) {
        await database.query('DELETE FROM item');
        const { call, logs } = await serve({ imports: [typeOrmRoot(database), ...ours], controllers: [Routes] });
        expect([(await call('/')).status, logs.errors, await ids()]).toEqual([200, [], [1]]);
      }
    });

    test('a transaction that fails while a subscriber hears of its start leaves the request usable', async () => {
      const { tx, dataSource, app, insert: add } = await start();
      const [starting, failed] = [deferred(), deferred()];
      dataSource.subscribers.push({ afterTransactionStart: () => (starting.resolve(), failed.promise.then(nextTurn)) });
      const work = (manager) =>
        Promise.all([insert(1)(manager), starting.promise.then(() => (failed.resolve(), fail()))]);
      await tx.run(() =>
        app
          .get(MANAGER)
          .transaction(work)
          .catch(ignore)
          .then(() => add(2)),
      );
      expect(await ids()).toEqual([2]);
    });

    test('a read-only transaction ends even if a subscriber changes the session before its commit', async () => {
      const { tx, dataSource, app, insert: add, sql } = await start();
      const setting = kind === 'postgres' ? "SELECT set_config('app.x', '', true)" : 'SET @x = NULL';
      dataSource.subscribers.push({ beforeTransactionCommit: ({ manager }) => manager.query(setting) });
      await tx.run(async () => {
        await app.get(getEngineToken()).transaction({ readOnly: true }, 'report', () => sql('SELECT * FROM item'));
        await add(2);
      });
      expect(await ids()).toEqual([2]);
    });

    if (kind !== 'postgres') return;
    test.each([
      ['succeeds', ignore, [1, 2]],
      ['fails', fail, []],
    ])(
      'SET TRANSACTION READ ONLY after a write ends with its transaction, in a request that %s',
      async (_, end, rows) => {
        const { tx, app, insert: add } = await start();
        const request = tx.run(async () => {
          await app.get(MANAGER).transaction(async (manager) => {
            await insert(1)(manager);
            await manager.query('SET TRANSACTION READ ONLY');
          });
          await add(2);
          end();
        });
        await request.catch(ignore);
        expect(await ids()).toEqual(rows);
      },
    );
  },
  ({ isTypeOrm, kind }) => isTypeOrm && kind !== 'sqlite',
);
