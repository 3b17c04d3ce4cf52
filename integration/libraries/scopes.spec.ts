import { expect, test } from '@jest/globals';
import { Controller, Inject, Param, Post, Scope } from '@nestjs/common';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { fail } from '../transactions/support/backends.js';
import { POOLS } from '../transactions/support/drivers.js';
import { Client, onEachLibrary, sharedQueue } from './support/each-library.js';

const DERIVE = {
  Prisma: (db) => db.$extends({}),
  Drizzle: (db) => Object.create(db),
  Kysely: (db) => db.withoutPlugins(),
  Knex: (db) => db.withUserParams({}),
};

const onlyMine = { query: { item: { findMany: ({ query }) => query({ where: { amount: 1 } }) } } };

/** A proxy around a client, as a hand-written tenant filter is. */
const replacing = (db, key, method, binds = (asked) => typeof asked === 'string') =>
  new Proxy(db, {
    get(_, asked) {
      const member = asked === key ? method : db[asked];
      return typeof member === 'function' && binds(asked) ? member.bind(db) : member;
    },
  });

/** For each library, how to list the items, and the ways in which an application limits that to `amount = 1`. */
const FILTERS = {
  Prisma: {
    list: (db) => db.item.findMany(),
    ways: {
      'assigned members': (db) => Object.assign(db, db.$extends(onlyMine)),
      'a replaced model': (db) => Object.assign(db, { item: db.$extends(onlyMine).item }),
      'a proxy': (db) => replacing(db, 'item', db.$extends(onlyMine).item),
      'a proxy that binds every method': (db) => replacing(db, 'item', db.$extends(onlyMine).item, () => true),
    },
  },
  Drizzle: {
    list: (db) => db.query.item.findMany(),
    ways: {
      'a replaced model': (db) => Object.assign(db, { query: filteredQuery(db) }),
      'a proxy': (db) => replacing(db, 'query', filteredQuery(db)),
      'an heir': (db) => Object.assign(Object.create(db), { query: filteredQuery(db) }),
    },
  },
  Kysely: {
    list: (db) => db.selectFrom('item').selectAll().execute(),
    ways: {
      'a replaced method': (db) => Object.assign(db, { selectFrom: filteredSelect(db.withoutPlugins()) }),
      'a proxy': (db) => replacing(db, 'selectFrom', filteredSelect(db)),
      'a proxy that binds every method': (db) => replacing(db, 'selectFrom', filteredSelect(db), () => true),
    },
  },
  Knex: {
    list: (db) => db('item'),
    ways: { 'a proxy': (db) => new Proxy(db, { apply: (_, __, args) => db(...args).where({ amount: 1 }) }) },
  },
};

const filteredQuery = (db) => ({
  item: { findMany: async () => (await db.select().from(db.table)).filter(({ amount }) => amount === 1) },
});
const filteredSelect = (db) => (table) => db.selectFrom(table).where('amount', '=', 1);

onEachLibrary(({ name, kind, database, library, moduleFor, ids }) => {
  /** Serves `handle` in a request-scoped controller that is given `token`. */
  async function serving(token, handle, { providers, ...options } = {}) {
    @Controller({ scope: Scope.REQUEST })
    class Routes {
      @Inject(token) db;
      @Post(':id') post(@Param('id') id) {
        return handle(Number(id), this.db);
      }
    }
    const { call, app } = await serve(moduleFor(options, { controllers: [Routes], providers }));
    return { app, post: (id) => call(`/${id}`, { method: 'POST' }) };
  }

  test.each([
    ['derives from the client', Client, DERIVE[name]],
    ['builds on the pool', POOLS[kind].TransactionalPool, (pool) => library.transactional(library.create(pool))],
  ])('a client that a request-scoped factory %s, and keeps, follows each later request', async (_, token, make) => {
    let kept;
    const factory = { provide: 'KEPT', scope: Scope.REQUEST, inject: [token], useFactory: (it) => (kept ??= make(it)) };
    const [firstWrote, secondWrote] = [deferred(), deferred()];
    const { post } = await serving(
      'KEPT',
      async (id, db) => {
        await library.use(db).insert(id);
        if (id === 2) secondWrote.resolve();
        if (id === 1) await Promise.all([firstWrote.resolve(), secondWrote.promise]).then(fail);
        if (id === 4) fail();
      },
      { providers: [factory] },
    );
    const replies = await Promise.all([post(1), firstWrote.promise.then(() => post(2))]);
    replies.push(await post(3), await post(4));
    expect(replies.map(({ status }) => status)).toEqual([500, 201, 201, 500]);
    expect(await ids()).toEqual([2, 3]);
  });

  const { list, ways } = FILTERS[name];

  test.each(Object.keys(ways))('a filter that is made of %s holds in a request-scoped class too', async (way) => {
    await database.query('INSERT INTO item (id, amount) VALUES (1, 1), (2, 2)');
    const make = (pool) =>
      ways[way](
        Object.assign(library.transactional(library.create(pool)), name === 'Drizzle' && { table: library.item }),
      );
    const { app, post } = await serving(Client, async (_, db) => await list(db), { make });
    const mine = [{ id: 1, amount: 1 }];
    expect([await list(app.get(Client)), (await post(1)).body]).toEqual([mine, mine]);
  });

  test('what a request-scoped class sets on the client is set on the one client', async () => {
    const make = (pool) => Object.assign(library.transactional(library.create(pool)), { calls: 0 });
    const { app, post } = await serving(Client, (_, db) => ({ calls: ++db.calls }), { make });
    expect([(await post(1)).body, (await post(2)).body]).toEqual([{ calls: 1 }, { calls: 2 }]);
    expect(app.get(Client).calls).toBe(2);
  });

  if (name !== 'Prisma') return;

  test('a service that assigns an extension to itself keeps it everywhere, and stays with its request', async () => {
    await database.query('INSERT INTO item (id, amount) VALUES (7, 1), (8, 2)');
    class PrismaService extends library.PrismaClient {
      constructor(pool) {
        super({ adapter: library.prismaAdapter(pool) });
        library.transactional(this);
        Object.assign(this, this.$extends({ ...onlyMine, client: { $label: () => 'extended' } }));
      }
    }
    const [queue, queued] = [sharedQueue(), deferred()];
    const { post } = await serving(
      Client,
      async (id, db) => {
        const task = queue.add(() => db.item.create({ data: { id } }));
        if (id === 1) queued.resolve();
        else await queue.drain().then(fail);
        await task;
        const lists = [await db.$transaction((tx) => list(tx)), ...(await db.$transaction([list(db)]))];
        return { label: db.$label(), lists, isOneModel: db.item === db.item, field: db.item.fields.id.name };
      },
      { make: (pool) => new PrismaService(pool) },
    );
    const [{ body }] = await Promise.all([post(1), queued.promise.then(() => post(2))]);
    const mine = [{ id: 7, amount: 1 }];
    expect(body).toEqual({ label: 'extended', lists: [mine, mine], isOneModel: true, field: 'id' });
    expect(await ids()).toEqual([1, 7, 8]);
  });
});
