import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller, Inject, Injectable, Module, Param, Post, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Redis } from 'ioredis';
import { Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { fail } from '../transactions/support/backends.js';
import { POOLS } from '../transactions/support/drivers.js';
import { Client, onEachLibrary, sharedQueue } from './support/each-library.js';

const ALL = Array.from({ length: 100 }, (_, index) => index + 1);
const PATIENT = { acquireTimeout: 60_000 };

const redis = process.env.REDIS_URL && new Redis(process.env.REDIS_URL, { enableAutoPipelining: true });
afterAll(() => redis && redis.disconnect());

/** Wakes all the requests in one tick. The answers of Redis arrive together, as they do under load. */
function meetingOf(count) {
  const open = deferred();
  return async () => {
    if (--count === 0) open.resolve();
    await open.promise;
    if (redis) await redis.get('nest-execution:nothing');
  };
}

@Module({
  providers: [{ provide: 'tenant', inject: [REQUEST], useExecution: (next, { params }) => next(params.id) }],
  exports: ['tenant'],
})
class TenantModule {}

onEachLibrary(({ name, kind, database, library, moduleFor, ids }) => {
  /** Serves `handle` in a controller of `scope`, and gives what posts a list of ids at once. */
  async function serving(handle, options, { scope, token = Client } = {}) {
    @Injectable({ scope })
    class Service {
      constructor(@Inject(token) readonly client) {}
    }
    @Controller()
    class Routes {
      @Inject(Service) service;
      @Inject(Transactions) tx;
      @Post(':id') post(@Param('id') id) {
        return handle(Number(id), this.service.client, this.tx);
      }
    }
    const parts = { controllers: [Routes], providers: [Service] };
    const { call } = await serve(moduleFor({ ...PATIENT, ...options }, parts), { platform: 'fastify' });
    return (list) => Promise.all(list.map((id) => call(`/${id}`, { method: 'POST' })));
  }

  // Each tenant is to see the row with its own number, and none of the others.
  const tenants = {
    imports: [TenantModule],
    tenantFrom: 'tenant',
    onBegin: (db, tenant) =>
      kind === 'postgres'
        ? db.query(`SELECT set_config('role', 'pg_monitor', true), set_config('app.tenant', $1, true)`, [tenant])
        : db.query('SET @tenant = ?', [tenant]),
  };
  const TENANT = kind === 'postgres' ? "current_setting('app.tenant')" : '@tenant';

  if (kind === 'postgres') {
    describe('under row-level security', () => {
      beforeAll(() =>
        database.query(`
          GRANT ALL ON item TO pg_monitor;
          ALTER TABLE item ENABLE ROW LEVEL SECURITY;
          DROP POLICY IF EXISTS own ON item;
          CREATE POLICY own ON item USING (amount::text = current_setting('app.tenant'))`),
      );

      test.each([
        ['in their transactions', (tx, read) => read()],
        ['outside any', (tx, read) => tx.detach(read)],
      ])("100 requests that wake in one tick, %s, each find their own row and no other's", async (_, where) => {
        await database.query('INSERT INTO item SELECT n, n FROM generate_series(1, 100) n');
        const meet = meetingOf(100);
        const post = await serving(async (id, db, tx) => {
          await meet();
          const found = await where(tx, () => Promise.all([id, 1, 100].map(library.use(db).find)));
          return [...new Set(found.flatMap((row) => row?.id ?? []))];
        }, tenants);
        expect((await post(ALL)).map(({ body }) => body)).toEqual(ALL.map((id) => [id]));
      });
    });
  }

  test('100 requests that wake in one tick each keep their writes in their own transaction', async () => {
    const meet = meetingOf(100);
    const post = await serving(async (id, db) => {
      await meet();
      if (name === 'Prisma') await db.$transaction([id, id + 100].map((id) => db.item.create({ data: { id } })));
      else await library.use(db).transaction(({ insert }) => Promise.all([insert(id), insert(id + 100)]));
      if (id % 2) fail();
    });
    expect((await post(ALL)).map(({ status }) => status)).toEqual(ALL.map((id) => (id % 2 ? 500 : 201)));
    const even = ALL.filter((id) => id % 2 === 0);
    expect(await ids()).toEqual([...even, ...even.map((id) => id + 100)]);
  });

  test('requests that wake in one tick each read their own uncommitted row, and no other', async () => {
    const some = ALL.slice(0, 8);
    const [meet, part] = [meetingOf(8), meetingOf(8)];
    const post = await serving(async (id, db) => {
      const { insert, find } = library.use(db);
      await insert(id);
      await meet();
      const found = await Promise.all(some.map(find));
      await part();
      return found.flatMap((row) => row?.id ?? []);
    });
    expect((await post(some)).map(({ body }) => body)).toEqual(some.map((id) => [id]));
  });

  test.each(['client', 'pool'])(
    "the %s of a request-scoped class keeps its request's transaction and tenant in a shared queue",
    async (what) => {
      const queue = sharedQueue();
      const use = (given) => library.use(what === 'pool' ? library.transactional(library.create(given)) : given);
      const post = await serving(
        async (id, given) => {
          const { insert, sql, transaction } = use(given);
          const task = queue.add(async () => {
            await insert(id, id);
            await transaction((inner) => inner.insert(id + 10, id).then(() => insert(id + 20, id)));
            return sql(`SELECT concat(${TENANT}, '') AS tenant`);
          });
          if (id === 1) await until(() => queue.size === 3).then(queue.drain);
          const [{ tenant }] = await task;
          return id === 1 ? fail() : { tenant: String(tenant) };
        },
        tenants,
        { scope: Scope.REQUEST, token: what === 'pool' ? POOLS[kind].TransactionalPool : Client },
      );
      expect((await post([1, 2, 3])).map(({ body }) => body.tenant)).toEqual([undefined, '2', '3']);
      expect(await ids()).toEqual([2, 3, 12, 13, 22, 23]);
    },
  );
});
