import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import mysql from 'mysql2';
import { InvalidUsageError } from 'nest-execution';
import pg from 'pg';
import { standalone } from '../support/app.js';
import { boom, fail, failureOf } from '../transactions/support/backends.js';
import { onEachServer, withLibrary } from './support/each-library.js';

onEachServer((server) => {
  const { kind, database, library, start, ids } = withLibrary('Prisma', server);

  describe('a PrismaService on a plain pool', () => {
    let PrismaService;
    beforeAll(() => {
      PrismaService = class extends library.PrismaClient {
        constructor(pool) {
          super({ adapter: library.prismaAdapter(pool) });
          library.transactional(this);
        }
      };
    });

    const built = [];
    afterEach(() => Promise.all(built.splice(0).map(({ db, pool }) => db.$disconnect().then(() => pool.end()))));

    function build() {
      const pool =
        kind === 'postgres'
          ? new pg.Pool({ connectionString: database.url })
          : mysql.createPool(database.url).promise();
      built.push({ pool, db: new PrismaService(pool) });
      return built.at(-1).db;
    }

    test("seeds without an application, with Prisma's own transactions", async () => {
      const db = build();
      const { insert, transaction } = library.use(library.transactional(db));
      await insert(1);
      await transaction((inner) => inner.insert(2));
      expect(await failureOf(transaction((inner) => inner.insert(3).then(fail)))).toBe(boom);
      expect((await failureOf(db.$transaction([4, 1].map((id) => db.item.create({ data: { id } }))))).code).toBe(
        'P2002',
      );
      expect(await ids()).toEqual([1, 2]);
    });

    test('is a provider like any other in an application that has no TransactionalModule', async () => {
      const { app } = await standalone({ providers: [{ provide: 'SEEDER', useFactory: build }] });
      await library.use(app.get('SEEDER')).insert(1);
      expect(await ids()).toEqual([1]);
    });

    test('stops the start-up of an application that has a TransactionalPool to give it', async () => {
      const error = await failureOf(start({ make: build }));
      expect(error).toBeInstanceOf(InvalidUsageError);
      expect(error.message).toMatch(/Client is a client on a plain pool[^]*Inject the TransactionalPool/);
    });

    test('may read inside a transaction, and is refused a write that would miss it', async () => {
      const { tx } = await start();
      const { insert, find } = library.use(build());
      await insert(1);
      expect(await tx.run(() => find(1))).toMatchObject({ id: 1 });
      expect((await failureOf(tx.run(() => insert(2)))).message).toMatch(
        /would miss the transaction[^]*TransactionalPool/,
      );
      expect(await ids()).toEqual([1]);
    });
  });

  test("a client on Prisma's Rust engine is told how to switch", async () => {
    const db = library.create((await start()).pool);
    // The engine is a download, and Prisma 7 has none. This is the name by which a client knows it.
    db._engine.name = 'LibraryEngine';
    expect(() => library.transactional(db)).toThrow(/Rust engine[^]*engineType = "client"/);
  });

  test('prismaAdapter refuses what is no pool', () => {
    for (const other of [undefined, {}, database.url])
      expect(() => library.prismaAdapter(other)).toThrow(/TransactionalPool/);
  });
});
