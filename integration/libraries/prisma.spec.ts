import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Controller, Inject, Post, Scope } from '@nestjs/common';
import { InvalidUsageError } from 'nest-execution';
import { NoTransactionError } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { fail, failureOf, ignore } from '../transactions/support/backends.js';
import { Client, onEachServer, sharedQueue, withLibrary } from './support/each-library.js';

const LOGGED = { log: [{ level: 'query', emit: 'event' }] };

onEachServer((server) => {
  const { kind, database, library, moduleFor, start, ids } = withLibrary('Prisma', server);
  beforeAll(() => database.query('CREATE TABLE part (id int PRIMARY KEY, item_id int NOT NULL)'));
  beforeEach(() => database.query('DELETE FROM part'));

  const withParts = (db, id, ...parts) =>
    db.item.create({ data: { id, parts: { create: parts.map((id) => ({ id })) } } });

  /** The early adapters for MariaDB take no pool, and prepare no statement. */
  const hasEarlyAdapter = () => kind === 'mariadb' && /^(?:6|7\.0)\./.test(library.Prisma.prismaVersion.client);

  async function stockAdapter(source) {
    const { PrismaPg } = await import('@prisma/adapter-pg');
    const { PrismaMariaDb } = await import('@prisma/adapter-mariadb');
    return new (kind === 'postgres' ? PrismaPg : PrismaMariaDb)(source);
  }

  describe('a nested write', () => {
    test('is refused outside a transaction, as any write is', async () => {
      const { db } = await start();
      expect(await failureOf(withParts(db, 1, 1))).toBeInstanceOf(NoTransactionError);
      expect(await ids()).toEqual([]);
    });

    test.each([{ outside: 'allow' }, { onStatementError: 'continue' }])('is atomic with %o', async (options) => {
      const { db, tx } = await start(options);
      async function write() {
        await withParts(db, 1, 1);
        expect((await failureOf(withParts(db, 2, 2, 1))).code).toBe('P2002');
        expect((await failureOf(db.item.create({ data: { id: 3, parts: { connect: { id: 9 } } } }))).code).toBe(
          'P2018',
        );
      }
      await (options.outside ? write() : tx.run(write));
      expect([await ids(), await database.query('SELECT id FROM part')]).toEqual([[1], [{ id: 1 }]]);
    });

    test('that Prisma gives up half-way is not stored by a caller who catches the error', async () => {
      const { db, tx } = await start();
      const halfway = () => db.item.create({ data: { id: 1, parts: { connect: { id: 9 } } } }).catch(ignore);
      expect((await failureOf(tx.run(halfway))).code).toBe('ROLLBACK_ONLY');
      expect(await ids()).toEqual([]);
    });
  });

  test('a read sees a nested write that was begun before it, and the commit waits for one', async () => {
    const { db, tx } = await start();
    await tx.run(async () => {
      const [, parts] = await Promise.all([withParts(db, 1, 1, 2), db.item.findUnique({ where: { id: 1 } }).parts()]);
      expect(parts).toHaveLength(2);
      withParts(db, 2, 3).catch(ignore);
    });
    expect([await ids(), await database.query('SELECT id FROM part')]).toEqual([
      [1, 2],
      [{ id: 1 }, { id: 2 }, { id: 3 }],
    ]);
  });

  test('an extension may read, and open a block, in the middle of a write that nobody awaits', async () => {
    const { db: base, tx } = await start({ acquireTimeout: 20_000 });
    async function create({ args, query }) {
      const amount = await base.item.count();
      await tx.run(() => base.part.create({ data: { id: amount, itemId: args.data.id } }));
      return query(args);
    }
    const db = base.$extends({ query: { item: { create } } });
    await tx.run(() => void db.item.create({ data: { id: 1 } }).catch(ignore));
    await failureOf(tx.run(() => db.item.create({ data: { id: 2 } }).then(fail)));
    expect([await ids(), await database.query('SELECT id FROM part')]).toEqual([[1], [{ id: 0 }]]);
  });

  test('an extension that puts each operation in an array transaction keeps its setting with its caller', async () => {
    const { db: base, tx } = await start();
    const [set, get] =
      kind === 'postgres'
        ? ["SELECT set_config('app.tenant', $1, true)", "SELECT current_setting('app.tenant') AS tenant"]
        : ['SET @tenant = ?', "SELECT concat(@tenant, '') AS tenant"];
    const as = (tenant) =>
      base.$extends({
        query: {
          $allOperations: async ({ args, query }) =>
            (await base.$transaction([base.$executeRawUnsafe(set, tenant), query(args)]))[1],
        },
      });
    const tenants = ['a', 'b', 'c', 'd'];
    const readAll = () => Promise.all(tenants.map(async (tenant) => (await as(tenant).$queryRawUnsafe(get))[0].tenant));
    expect([await readAll(), await tx.run(readAll)]).toEqual([tenants, tenants]);
    await failureOf(tx.run(() => withParts(as('a'), 1, 1).then(fail)));
    expect(await ids()).toEqual([]);
  });

  test('an array transaction is sent again by a retry', async () => {
    const { db } = await start({ retry: { attempts: 2 } });
    await database.query('CREATE SEQUENCE attempt');
    const conflictOnce =
      kind === 'postgres'
        ? "DO $$ BEGIN IF nextval('attempt') = 1 THEN RAISE EXCEPTION 'conflict' USING ERRCODE = '40001'; END IF; END $$"
        : 'SELECT conflict_once()';
    if (kind === 'mariadb') {
      await database.query(`CREATE FUNCTION conflict_once() RETURNS int BEGIN
        IF nextval(attempt) = 1 THEN SIGNAL SQLSTATE '40001' SET MYSQL_ERRNO = 1213; END IF; RETURN 1; END`);
    }
    await db.$transaction([db.item.create({ data: { id: 1 } }), db.$executeRawUnsafe(conflictOnce)]);
    const [{ next }] = await database.query(`SELECT nextval(${kind === 'postgres' ? "'attempt'" : 'attempt'}) AS next`);
    expect({ attempts: next - 1, rows: await ids() }).toEqual({ attempts: 2, rows: [1] });
  });

  test('a caught P2025 of an update or a delete leaves the transaction usable', async () => {
    const { db, tx, insert } = await start();
    await tx.run(async () => {
      await insert(1);
      expect((await failureOf(db.item.update({ where: { id: 9 }, data: { amount: 1 } }))).code).toBe('P2025');
      expect((await failureOf(db.item.delete({ where: { id: 9 } }))).code).toBe('P2025');
    });
    expect(await ids()).toEqual([1]);
  });

  test('so does a caught error of a write with several statements, none of which changed a row', async () => {
    await database.query('INSERT INTO item (id) VALUES (1)');
    const { db, tx, insert } = await start();
    const missing = { where: { id: 9 }, include: { parts: true } };
    await tx.run(async () => {
      await insert(2);
      const failures = [
        await failureOf(db.item.update({ ...missing, data: { amount: 1 } })),
        await failureOf(db.item.update({ ...missing, data: { amount: 1, parts: { create: { id: 1 } } } })),
        await failureOf(
          db.item.update({ where: { id: 1 }, data: { parts: { update: { where: { id: 9 }, data: { id: 8 } } } } }),
        ),
        await failureOf(db.item.delete(missing)),
      ];
      expect(failures.map(({ code }) => code)).toEqual(Array(4).fill('P2025'));
    });
    expect([await ids(), await database.query('SELECT id FROM part')]).toEqual([[1, 2], []]);
  });

  test('an array transaction is a block: atomic, in order, and with its isolation level', async () => {
    const { db, tx } = await start();
    const create = (id) => db.item.create({ data: { id } });
    expect(await db.$transaction([create(1), db.item.count(), create(2)])).toMatchObject([{ id: 1 }, 1, { id: 2 }]);
    await tx.run(async () => {
      expect((await failureOf(db.$transaction([create(3), create(1)]))).code).toBe('P2002');
      await db.$transaction([withParts(db, 4, 4)]);
      expect((await failureOf(db.$transaction([create(5)], { isolationLevel: 'Serializable' }))).code).toBe(
        'PROPAGATION',
      );
    });
    expect((await failureOf(db.$transaction([create(6), Promise.resolve()]))).message).toContain(
      'Prisma Client promises',
    );
    expect(await ids()).toEqual([1, 2, 4]);
  });

  test('an interactive transaction that runs past its timeout frees its locks, and fails with P2028', async () => {
    const { db, tx } = await start();
    const resume = deferred();
    const outcomes = [];
    await db.$connect();
    const late = failureOf(
      db.$transaction(
        async (inner) => {
          tx.onComplete((outcome) => outcomes.push(outcome));
          await inner.item.create({ data: { id: 1 } });
          await resume.promise;
        },
        { timeout: 500 },
      ),
    );
    await until(() => outcomes.length > 0);
    await database.query('INSERT INTO item (id, amount) VALUES (1, 5)');
    resume.resolve();
    expect([(await late).code, outcomes]).toEqual(['P2028', ['rolled-back']]);
  });

  test('findUnique calls of one request are still one query, in a transaction and outside any', async () => {
    await database.query('INSERT INTO item (id) VALUES (1), (2), (3)');
    const { db, tx, find } = await start({ make: (pool) => library.transactional(library.create(pool, LOGGED)) });
    const queries = [];
    db.$on('query', ({ query }) => queries.push(query));
    const findAll = async () => (await Promise.all([1, 2, 3].map(find))).map(({ id }) => id);
    expect([await tx.run(findAll), await findAll()]).toEqual([
      [1, 2, 3],
      [1, 2, 3],
    ]);
    expect(queries).toHaveLength(2);
  });

  test('findUnique calls for different tenants are never one query', async () => {
    const make = (pool) => library.transactional(library.create(pool, LOGGED));
    const { db, tx, find } = await start({ make, tenant: () => undefined });
    const queries = [];
    db.$on('query', ({ query }) => queries.push(query));
    await db.$connect();
    const read = (id) => () => tx.run({ propagation: 'NOT_SUPPORTED' }, () => find(id));
    await Promise.all([tx.asTenant('a', read(1)), tx.asTenant('b', read(2)), tx.withoutTenant(read(3))]);
    expect(queries).toHaveLength(3);
  });

  test('a batch of reads that Prisma puts in a transaction runs outside any', async () => {
    await database.query('INSERT INTO item (id) VALUES (1), (2)');
    const { db } = await start();
    const find = (id) => db.item.findUnique({ where: { id, parts: { none: {} } } });
    expect(await Promise.all([find(1), find(2)])).toMatchObject([{ id: 1 }, { id: 2 }]);
  });

  test.each(['before', 'after'])('$extends works %s transactional', async (order) => {
    const seen = [];
    const extension = {
      model: {
        item: {
          add(id) {
            return this.create({ data: { id } });
          },
        },
      },
      query: { item: { create: ({ args, query }) => (seen.push(args.data.id), query(args)) } },
    };
    const { transactional, create } = library;
    const make = (pool) =>
      order === 'before'
        ? transactional(create(pool).$extends(extension))
        : transactional(create(pool)).$extends(extension);
    const { db, tx } = await start({ make });
    await tx.run(async () => {
      await db.item.add(1);
      await db.$transaction((inner) => inner.item.add(2).then(fail)).catch(ignore);
      await db.$transaction([db.item.add(3), db.item.add(4)]);
    });
    expect({ seen, rows: await ids() }).toEqual({ seen: [1, 2, 3, 4], rows: [1, 3, 4] });
  });

  test('a subclass keeps its own members, also for a request whose task another request runs', async () => {
    class PrismaService extends library.PrismaClient {
      #offset = 10;
      extended = this.$extends({});
      constructor(pool) {
        super({ adapter: library.prismaAdapter(pool) });
        library.transactional(this);
      }
      async add(id) {
        await this.item.create({ data: { id: id + this.#offset } });
      }
      onModuleInit = () => this.$connect();
      onModuleDestroy = () => this.$disconnect();
    }
    const queue = sharedQueue();
    let requests = 0;
    @Controller({ scope: Scope.REQUEST })
    class Routes {
      @Inject(Client) db;
      @Post() async post() {
        const id = ++requests;
        const task = queue.add(() => this.db.add(id).then(() => this.db.extended.item.create({ data: { id } })));
        if (id === 2) await queue.drain().then(fail);
        await task;
      }
    }
    const { call } = await serve(moduleFor({ make: (pool) => new PrismaService(pool) }, { controllers: [Routes] }));
    await Promise.all([1, 2].map(() => call('/', { method: 'POST' })));
    expect(await ids()).toEqual([1, 11]);
  });

  test('it works again after $disconnect, which leaves the pool open', async () => {
    const { db, tx, insert } = await start();
    await db.$connect();
    await Promise.all([db.$disconnect(), tx.run(() => insert(1))]);
    expect(await ids()).toEqual([1]);
  });

  test('a client that skipped transactional cannot read, even with the adapter of one that did not', async () => {
    const { pool, tx } = await start();
    const adapter = library.prismaAdapter(pool);
    await library.transactional(new library.PrismaClient({ adapter })).$connect();
    const skipped = new library.PrismaClient({ adapter });
    expect(await failureOf(skipped.$connect())).toBeInstanceOf(InvalidUsageError);
    expect((await failureOf(tx.run(() => skipped.item.findMany()))).message).toContain('transactional(this)');
  });

  test("Prisma's own adapter is refused on the pool, and by transactional", async () => {
    const { pool } = await start();
    const stock = new library.PrismaClient({ adapter: await stockAdapter(pool) });
    if (!hasEarlyAdapter()) expect((await failureOf(stock.item.findMany())).message).toContain('prismaAdapter(pool)');
    expect(() => library.transactional(stock)).toThrow(/prismaAdapter\(pool\)/);
    expect(() => library.prismaAdapter(pool, { shema: 'a' })).toThrow(/shema is unknown/);
  });

  if (kind !== 'mariadb') return;

  test('connecting asks for the version without beginning the transaction of the first caller', async () => {
    const { db, tx, insert } = await start({ poolSize: 1 });
    await tx.run(() => db.$connect().then(() => tx.run({ isolation: 'SERIALIZABLE' }, () => insert(1))));
    expect(await ids()).toEqual([1]);
  });

  describe('beside its own adapter', () => {
    beforeAll(() =>
      database.query(`CREATE TABLE sample_value (id int PRIMARY KEY AUTO_INCREMENT, flag boolean, big bigint,
        \`unsigned\` int unsigned, single float, ratio double, price decimal(30, 10), text text, bytes longblob, bit bit(1),
        json json, moment datetime(3), day date, clock time(3), year year, size enum('small', 'large'))`),
    );
    const data = {
      ...{ flag: true, big: 2n ** 62n + 1n, unsigned: 4_000_000_000, single: 1.1, ratio: 0.1 + 0.2, bit: true },
      ...{ price: '12345678901234567890.0123456789', text: "it's \\ ? :name 😀", bytes: new Uint8Array([0, 255, 39]) },
      ...{ json: { list: [1, 'two', null] }, year: 2024, size: 'large', day: new Date('2024-02-29') },
      ...{ moment: new Date('2024-02-29T23:59:59.123Z'), clock: new Date('1970-01-01T01:02:03.450Z') },
    };

    async function exercise(db) {
      await db.value.deleteMany();
      await db.value.create({ data: { id: 1, ...data } });
      await db.value.create({ data: { id: 2 } });
      const { id } = await db.value.create({ data: {} });
      return {
        deleted: await db.value.deleteMany({ where: { id } }),
        updated: await db.value.update({ where: { id: 1 }, data: { big: { increment: 2n } } }),
        rows: await db.value.findMany({ orderBy: { id: 'asc' }, take: 5, where: { id: { in: [1, 2] } } }),
        sums: await db.value.aggregate({ _sum: { big: true, price: true }, _avg: { ratio: true }, _count: true }),
        raw: await db.$queryRaw`SELECT * FROM sample_value ORDER BY id`,
        computed: await db.$queryRaw`SELECT count(*) AS n, ${1} AS one, ${1.5} AS half, ${'a'} AS a, NULL AS nothing`,
        changed: await db.$executeRaw`UPDATE sample_value SET flag = ${true}`,
      };
    }

    test.each([{}, { dateStrings: false, decimalNumbers: true, namedPlaceholders: true, timezone: '+05:00' }])(
      'every type is written and read alike, on a pool with %o',
      async (settings) => {
        const stock = new library.PrismaClient({ adapter: await stockAdapter(database.url) });
        const expected = await exercise(stock).finally(() => stock.$disconnect());
        const { db, tx } = await start({ pool: { uri: database.url, ...settings } });
        expect(expected.updated.big).toBe(2n ** 62n + 3n);
        expect(await tx.run(() => exercise(db))).toEqual(expected);
      },
    );

    test('a connection keeps a bounded number of prepared statements', async () => {
      const { db, tx } = await start({ poolSize: 1 });
      const counts = await tx.run(async () => {
        for (let number = 0; number < 150; number++) await db.$queryRawUnsafe(`SELECT ${number} + ?`, 1);
        return db.$queryRaw`SHOW SESSION STATUS WHERE Variable_name IN ('Com_stmt_close', 'Com_stmt_prepare')`;
      });
      const [closed, prepared] = counts.map(({ Value }) => Number(Value));
      expect(prepared).toBeGreaterThanOrEqual(hasEarlyAdapter() ? 0 : 150);
      expect(prepared - closed).toBeLessThanOrEqual(101);
    });
  });
});
