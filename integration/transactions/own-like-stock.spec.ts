import { Controller, Get, Inject } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { TransactionalModule } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { fail, ignore, onEachBackend, typeOrmRoot } from './support/backends.js';
import { Item } from './support/entities.js';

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
  async 'a thousand transactions are nested through their managers'(db) {
    const nest = (manager, depth) =>
      depth ? manager.transaction((inner) => nest(inner, depth - 1)) : insert(1)(manager);
    await nest(db.manager, 1000);
  },
};

onEachBackend(
  ({ database, ids }) => {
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
  },
  ({ isTypeOrm, kind }) => isTypeOrm && kind !== 'sqlite',
);
