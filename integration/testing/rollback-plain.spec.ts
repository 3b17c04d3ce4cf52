import { afterEach, describe, expect, test } from '@jest/globals';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import mysql from 'mysql2/promise';
import { TransactionalModule as MysqlModule } from 'nest-execution/mysql2';
import { PgDatabase, TransactionalModule as PgModule, Transactions } from 'nest-execution/pg';
import { TestTransactionError, withRollback } from 'nest-execution/testing';
import { TransactionalModule } from 'nest-execution/typeorm';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { closeAfterTest, standalone } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { fail, failureOf, onEachBackend, postgres, SERVERS, typeOrmRoot } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';

onEachBackend(
  ({ kind, database, ids, start }) => {
    afterEach(async () => expect(await ids()).toEqual([]));

    async function plain(options) {
      const started = await start(options);
      const items = started.dataSource.getRepository(Item);
      return { ...started, items, seen: async () => (await items.find({ order: { id: 'ASC' } })).map(({ id }) => id) };
    }

    test('plain repositories share the test transaction with transactional ones', async () => {
      const { app, tx, insert, sql, items, seen } = await plain();
      await withRollback(app, async () => {
        await Promise.all([items.save({ id: 1 }), items.insert({ id: 2 }), tx.run(() => insert(3))]);
        await failureOf(items.insert({ id: 1 }));
        expect(await seen()).toEqual([1, 2, 3]);
        expect(await sql('SELECT id FROM item')).toHaveLength(3);
      });
      expect(await seen()).toEqual([]);
    });

    test('dataSource.transaction() commits, rolls back and nests', async () => {
      const { app, dataSource, seen } = await plain();
      await withRollback(app, async () => {
        await failureOf(dataSource.transaction((manager) => manager.insert(Item, { id: 1 }).then(fail)));
        await dataSource.transaction('SERIALIZABLE', async (manager) => {
          await manager.insert(Item, { id: 2 });
          await failureOf(manager.transaction((inner) => inner.insert(Item, { id: 3 }).then(fail)));
        });
        expect(await seen()).toEqual([2]);
      });
    });

    test('an adopted transaction runs its hooks', async () => {
      const { app, dataSource, tx, insert, seen } = await plain();
      await withRollback(app, async () => {
        const work = () => insert(1).then(() => tx.onCommit(() => insert(2)));
        await dataSource.transaction((manager) => tx.adopt(manager, work));
        expect(await seen()).toEqual([1, 2]);
      });
    });

    test('a plain repository inside a transaction is refused, unless the data source is joined', async () => {
      const write = ({ app, tx, insert, items, seen }) =>
        withRollback(app, () => tx.run(() => insert(1).then(() => items.insert({ id: 2 }))).then(seen));
      await expect(write(await plain())).rejects.toThrow(/joinDataSource: true/);
      expect(await write(await plain({ joinDataSource: true }))).toEqual([1, 2]);
    });

    test.each(['SELECT 1; COMMIT', ...(kind === 'mariadb' ? ['TRUNCATE item', 'CREATE TABLE other (id int)'] : [])])(
      '%s, which would commit the test transaction, is refused',
      async (statement) => {
        const { app, dataSource, items } = await plain();
        const ending = withRollback(app, () => items.insert({ id: 1 }).then(() => dataSource.query(statement)));
        await expect(ending).rejects.toThrow(/would be ended by/);
      },
    );

    if (kind === 'mariadb') {
      test('TRUNCATE in a NOT_SUPPORTED block is refused', async () => {
        const { app, tx, sql, items } = await plain();
        const truncate = () => tx.run({ propagation: 'NOT_SUPPORTED' }, () => sql('TRUNCATE item'));
        await expect(withRollback(app, () => items.insert({ id: 1 }).then(truncate))).rejects.toThrow(/would be ended/);
      });
    }

    test('a query runner that is left in its transaction fails that test only', async () => {
      const { app, dataSource, items } = await plain({ acquireTimeout: 500 });
      let left;
      const ending = withRollback(app, async () => {
        left = dataSource.createQueryRunner();
        await left.connect();
        await left.startTransaction();
        await left.manager.insert(Item, { id: 1 });
      });
      await expect(ending).rejects.toThrow(/a query runner or a stream was still running/);
      await failureOf(left.manager.insert(Item, { id: 2 }));
      await withRollback(app, () => items.insert({ id: 1 }));
    });

    test.each([true, false])('a query runner from before the test is covered (connected: %s)', async (isConnected) => {
      const { app, dataSource, items, seen } = await plain();
      const runner = dataSource.createQueryRunner();
      if (isConnected) await runner.connect();
      for (let round = 0; round < 2; round++) {
        await withRollback(app, async () => {
          await runner.manager.insert(Item, { id: 1 });
          await runner.manager.save(Item, { id: 2 });
          expect(await seen()).toEqual([1, 2]);
        });
        expect(await ids()).toEqual([]);
      }
      await runner.manager.insert(Item, { id: 3 });
      await runner.release();
      expect(await ids()).toEqual([3]);
      await items.delete(3);
    });

    test('a query runner whose transaction began before the test is refused', async () => {
      const { app, dataSource } = await plain();
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      await expect(withRollback(app, () => runner.manager.insert(Item, { id: 1 }))).rejects.toThrow(/began before it/);
      await runner.commitTransaction();
      await runner.release();
    });

    test('a second data source with plain repositories only is covered', async () => {
      const second = TypeOrmModule.forRoot({ ...database.options, name: 'second', entities: [Item] });
      const { app } = await start({}, { imports: [second] });
      const items = app.get(getDataSourceToken('second')).getRepository(Item);
      expect(await withRollback(app, () => items.save({ id: 1 }).then(() => items.count()))).toBe(1);
    });

    test("a data source that a service keeps is covered, and one of the test's own is not", async () => {
      const [kept, own] = [0, 1].map(() => new DataSource({ ...database.options, entities: [Item] }));
      for (const source of [kept, own]) closeAfterTest({ close: source.destroy.bind(await source.initialize()) });
      const service = { sources: new Map() };
      const { app } = await start({}, { providers: [{ provide: 'service', useValue: service }] });
      await withRollback(app, async () => {
        await own.manager.insert(Item, { id: 1 });
        await service.sources.set('a', kept).get('a').manager.insert(Item, { id: 2 });
      });
      expect(await ids()).toEqual([1]);
      await own.manager.delete(Item, 1);
    });

    test('the logger sees the statements of a plain repository', async () => {
      const { app, dataSource, items } = await plain();
      const logged = [];
      dataSource.logger.logQuery = (sql) => logged.push(sql.split(' ')[0]);
      await withRollback(app, () => items.save({ id: 1 }, { reload: false }));
      expect(logged).toEqual(expect.arrayContaining(['INSERT', 'COMMIT']));
    });

    test('under forExistingApp() a caught failure, a failed block and late work act as they do in production', async () => {
      const { app } = await standalone({ imports: [typeOrmRoot(database), TransactionalModule.forExistingApp()] });
      const [tx, items] = [app.get(Transactions), app.get(DataSource).getRepository(Item)];
      await withRollback(app, async () => {
        const committed = deferred();
        let late;
        await tx.run(async () => {
          await items.insert({ id: 1 });
          await failureOf(items.insert({ id: 1 }));
          await items.save({ id: 2 });
          late = committed.promise.then(() => items.insert({ id: 3 })).then(() => items.save({ id: 4 }));
        });
        committed.resolve();
        await late;
        await failureOf(tx.run(() => items.save({ id: 5 }).then(fail)));
        expect((await items.find({ order: { id: 'ASC' } })).map(({ id }) => id)).toEqual([1, 2, 3, 4]);
      });
    });

    test('a stream of the plain data source is refused', async () => {
      const { app, items } = await plain();
      await expect(withRollback(app, () => items.createQueryBuilder().stream())).rejects.toThrow(TestTransactionError);
    });
  },
  ({ isTypeOrm }) => isTypeOrm,
);

describe('a pg pool', () => {
  const database = postgres();

  test('refuses direct use during the test, and only then', async () => {
    const pool = new pg.Pool({ connectionString: database.url });
    const { app } = await standalone({ imports: [PgModule.forRoot({ pool })] });
    const errors = [];
    const ending = withRollback(app, async () => {
      await app.get(Transactions).run(() => app.get(PgDatabase).query('INSERT INTO item VALUES (1)'));
      errors.push(await failureOf(pool.query('INSERT INTO item VALUES (2)')), await failureOf(pool.connect()));
    });
    await expect(ending).rejects.toThrow(/Use PgDatabase/);
    expect(errors.map(({ code }) => code)).toEqual(['TEST_TRANSACTION', 'TEST_TRANSACTION']);
    expect((await pool.query('SELECT id FROM item')).rows).toEqual([]);
    await pool.end();
  });
});

(SERVERS.mariadb.skipped ? describe.skip : describe)('a mysql2 pool', () => {
  const database = SERVERS.mariadb.skipped ? {} : SERVERS.mariadb.create();

  test('refuses direct use during the test, and only then', async () => {
    const pool = mysql.createPool(database.url.replace(/^mariadb:/, 'mysql:'));
    const { app } = await standalone({ imports: [MysqlModule.forRoot({ pool })] });
    const ending = withRollback(app, () => pool.query('INSERT INTO item (id) VALUES (1)'));
    await expect(ending).rejects.toThrow(/Use TransactionalPool/);
    expect((await pool.query('SELECT id FROM item'))[0]).toEqual([]);
    await pool.end();
  });
});
