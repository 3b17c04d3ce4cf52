import { afterEach, describe, expect, test } from '@jest/globals';
import { PgDatabase, TransactionalModule as PgModule, Transactions } from 'nest-execution/pg';
import { TestTransactionError, withRollback } from 'nest-execution/testing';
import pg from 'pg';
import { standalone } from '../support/app.js';
import { fail, failureOf, onEachBackend, postgres } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';

onEachBackend(
  ({ kind, ids, start }) => {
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
