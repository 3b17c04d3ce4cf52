// Kysely and Drizzle with PgDatabase in the place of a pool, as applications were told to write before there was one.
import { describe, expect, test } from '@jest/globals';
import { Controller, Inject, Param, Post, Scope } from '@nestjs/common';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { Kysely, PostgresDialect } from 'kysely';
import { PgDatabase, Transactions } from 'nest-execution/pg';
import { serve } from '../support/app.js';
import { until } from '../support/timing.js';
import { fail, failureOf, ignore, postgres } from '../transactions/support/backends.js';
import { poolRoot } from '../transactions/support/drivers.js';
import { Client, sharedQueue } from './support/each-library.js';

const database = postgres();
const item = pgTable('item', { id: integer().primaryKey() });

const BUILDERS = {
  Kysely(pg) {
    const client = { query: pg.query.bind(pg), release() {} };
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: { connect: async () => client, end: async () => {} } }),
    });
    return {
      insert: (id) => db.insertInto('item').values({ id }).execute(),
      read: () => db.selectFrom('item').select('id').orderBy('id').execute(),
      transaction: () => db.transaction().execute(ignore),
    };
  },
  Drizzle(pg) {
    const db = drizzle({ client: pg, schema: { item } });
    return {
      insert: (id) => db.insert(item).values({ id }),
      // Drizzle 1.0 builds `query` from relations, and ignores `schema`.
      read: () => db.query.item?.findMany({ orderBy: item.id }) ?? db.select().from(item).orderBy(item.id),
      transaction: () => db.transaction(ignore),
    };
  },
};

const serving = (controller, providers) =>
  serve({ imports: [poolRoot('postgres', database)], controllers: [controller], providers });

describe.each(Object.keys(BUILDERS))('%s on PgDatabase', (name) => {
  @Controller()
  class Routes {
    @Inject(Client) db;
    @Post(':id') async post(@Param('id') id) {
      await this.db.insert(Number(id));
      return id === '2' ? fail() : await this.db.read();
    }
  }
  const start = () => serving(Routes, [{ provide: Client, inject: [PgDatabase], useFactory: BUILDERS[name] }]);

  test('gives each handler a transaction', async () => {
    const { call } = await start();
    expect((await call('/1', { method: 'POST' })).body).toEqual([{ id: 1 }]);
    expect((await call('/2', { method: 'POST' })).status).toBe(500);
    expect(await database.ids()).toEqual([1]);
  });

  test('has propagation, and refuses its own transaction and a write outside any', async () => {
    const { app } = await start();
    const [{ insert, transaction }, tx] = [app.get(Client), app.get(Transactions)];
    await tx.run(async () => {
      await insert(1);
      await failureOf(tx.run({ propagation: 'NESTED' }, () => insert(1)));
      await insert(2);
    });
    const refusals = [await failureOf(tx.run(transaction)), await failureOf(insert(3))];
    const codes = refusals.map((error) => (name === 'Drizzle' ? error.cause : error).code);
    expect({ codes, rows: await database.ids() }).toEqual({
      codes: ['UNSUPPORTED_OPERATION', 'NO_TRANSACTION'],
      rows: [1, 2],
    });
  });
});

test("the PgDatabase of a request-scoped class keeps its request's transaction in a shared queue", async () => {
  const queue = sharedQueue();
  @Controller({ scope: Scope.REQUEST })
  class Routes {
    @Inject(PgDatabase) db;
    @Post(':id') async post(@Param('id') id) {
      const task = queue.add(() => this.db.query('INSERT INTO item (id) VALUES ($1)', [id]));
      if (id === '1')
        await until(() => queue.size === 2)
          .then(queue.drain)
          .then(fail);
      await task;
    }
  }
  const { call } = await serving(Routes);
  await Promise.all([1, 2].map((id) => call(`/${id}`, { method: 'POST' })));
  expect(await database.ids()).toEqual([2]);
});
