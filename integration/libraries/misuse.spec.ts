import { expect, test } from '@jest/globals';
import mysql from 'mysql2';
import { InvalidUsageError, UnsupportedVersionError } from 'nest-execution';
import pg from 'pg';
import { fail, failureOf } from '../transactions/support/backends.js';
import { onEachLibrary } from './support/each-library.js';

const UNKNOWN_SHAPES = {
  Prisma: ['@prisma/client', (db) => delete db._requestHandler.dataloader],
  Drizzle: ['drizzle-orm', (db) => Object.assign(db._, { relations: {}, tableNamesMap: {} })],
  Kysely: ['kysely', (db) => (db.startTransaction = undefined)],
  Knex: ['knex', (db) => (db.client.wrapNativePool = undefined)],
};

const textOf = (error) => `${error.message} ${error.cause?.message}`;

onEachLibrary(({ name, kind, database, library, start, ids }) => {
  const skipping = { make: (pool) => library.create(pool) };

  if (name === 'Prisma') {
    test('a client that skipped transactional cannot begin a transaction, and is told the fix', async () => {
      const { tx, transaction } = await start(skipping);
      for (const options of [{}, { isolation: 'SERIALIZABLE' }]) {
        const own = () => transaction(({ insert }) => insert(1), options);
        expect(textOf(await failureOf(own()))).toContain('transactional(');
        expect(textOf(await failureOf(tx.run(own)))).toContain('transactional(');
      }
      expect(await ids()).toEqual([]);
    });
  } else {
    test('a client that skipped transactional makes its transactions by hand, inside the one around them', async () => {
      const { tx, transaction } = await start(skipping);
      for (const [at, options] of [{}, { isolation: 'SERIALIZABLE' }].entries()) {
        const own = (id, end) => transaction(({ insert }) => insert(at * 10 + id).then(end), options);
        await own(1);
        await failureOf(own(2, fail));
        await tx.run(() => own(3).then(() => failureOf(own(4, fail))));
        await failureOf(tx.run(() => own(5).then(fail)));
      }
      expect(await ids()).toEqual([1, 3, 11, 13]);
    });
  }

  test('transactional refuses a client on a real pool, and anything else', async () => {
    const real = kind === 'postgres' ? new pg.Pool({ connectionString: database.url }) : mysql.createPool(database.url);
    const attempt = async () => library.use(library.transactional(library.create(real))).insert(1);
    // A PrismaService that is built outside Nest has a plain pool.
    if (name === 'Prisma') await real.end();
    else {
      const error = await failureOf(attempt()).finally(() => real.end());
      expect(error).toBeInstanceOf(InvalidUsageError);
      expect(error.message).toContain('TransactionalPool');
    }
    for (const other of [undefined, {}, real]) expect(() => library.transactional(other)).toThrow(InvalidUsageError);
    expect(await ids()).toEqual([]);
  });

  if (kind === 'postgres') {
    test('LISTEN is refused, and the transaction goes on', async () => {
      const { tx, sql, insert } = await start();
      await tx.run(async () => {
        expect((await failureOf(sql('/* news */ LISTEN news'))).message).toMatch(/session[^]*pool of its own/);
        await insert(1);
      });
      expect(await ids()).toEqual([1]);
    });
  }

  test('a lock of the session is refused outside a transaction, where it could not be released', async () => {
    const { tx, sql } = await start({ outside: 'allow' });
    const [lock, unlock] =
      kind === 'postgres'
        ? ['SELECT pg_try_advisory_lock(7)', 'SELECT pg_advisory_unlock(7)']
        : ['SELECT get_lock(database(), 0)', 'SELECT release_lock(database())'];
    expect((await failureOf(sql(lock))).message).toMatch(/session[^]*pool of its own/);
    const [released] = await tx.run(() => sql(lock).then(() => sql(unlock)));
    expect(Object.values(released).map(Boolean)).toEqual([true]);
  });

  test('a release with an unknown shape is refused by name', async () => {
    const { pool } = await start();
    const [dependency, change] = UNKNOWN_SHAPES[name];
    const client = library.create(pool);
    change(client);
    expect(() => library.transactional(client)).toThrow(UnsupportedVersionError);
    expect(() => library.transactional(client)).toThrow(`cannot work with ${dependency} `);
  });

  if (name === 'Knex') {
    test('searchPath, which it would ignore, is refused', async () => {
      const { pool } = await start();
      expect(() => library.transactional(library.create(pool, { searchPath: ['a'] }))).toThrow(/search_path/);
    });
  }

  if (name === 'Prisma') return;

  test('the statements of a client that skipped transactional still belong to the transaction', async () => {
    const { tx, insert } = await start(skipping);
    await tx.run(() => insert(1));
    await failureOf(tx.run(() => insert(2).then(() => insert(1))));
    expect(await ids()).toEqual([1]);
  });
});
