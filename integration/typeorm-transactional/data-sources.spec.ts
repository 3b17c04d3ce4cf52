import { describe, expect, test } from '@jest/globals';
import { SetMetadata } from '@nestjs/common';
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  getDataSourceByName,
  initializeTransactionalContext,
  runInTransaction,
  StorageDriver,
  Transactional,
  wrapInTransaction,
} from 'nest-execution/typeorm-transactional';
import { Repository } from 'typeorm';
import { boom, fail, failureOf, onEachBackend, postgres } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';
import { add, dataSourceOn } from './support.js';

class ItemRepository extends Repository<Item> {
  constructor(dataSource) {
    super(Item, dataSource.createEntityManager());
  }

  store(id) {
    return this.save({ id });
  }
}

/** Every way to write, each made before the data source is added. */
function writersOf(dataSource) {
  const { manager } = dataSource;
  const items = dataSource.getRepository(Item);
  const custom = new ItemRepository(dataSource);
  const extended = items.extend({
    store(id) {
      return this.insert({ id });
    },
  });
  return [
    (id) => items.save({ id }),
    (id) => custom.store(id),
    (id) => extended.store(id),
    (id) => manager.insert(Item, { id }),
    (id) => manager.transaction((inner) => inner.insert(Item, { id })),
    (id) => items.createQueryBuilder().insert().values({ id }).execute(),
    (id) => dataSource.createQueryBuilder().insert().into(Item).values({ id }).execute(),
    (id) => dataSource.query(`INSERT INTO item (id) VALUES (${id})`),
  ];
}

onEachBackend(
  ({ database, ids }) => {
    test.each(['before', 'after'])('all that writes joins, on a data source added %s initialize()', async (when) => {
      const dataSource = dataSourceOn(database);
      const writers = writersOf(dataSource);
      if (when === 'before') await add(dataSource).initialize();
      else add(await dataSource.initialize());
      const write = async () => {
        for (const [id, writer] of writers.entries()) await writer(id);
        return dataSource.createQueryBuilder(Item, 'item').getCount();
      };

      expect(await failureOf(runInTransaction(() => write().then(fail)))).toBe(boom);
      expect(await ids()).toEqual([]);
      expect(await runInTransaction(write)).toBe(writers.length);
      expect(await ids()).toEqual([...writers.keys()]);
    });

    test('outside a transaction each write is stored at once', async () => {
      const writers = writersOf(await add(dataSourceOn(database)).initialize());
      for (const [id, writer] of writers.entries()) await writer(id);
      expect(await ids()).toEqual([...writers.keys()]);
    });

    test('transactions that overlap stay apart', async () => {
      const items = (await add(dataSourceOn(database)).initialize()).getRepository(Item);
      await Promise.allSettled(
        [1, 2, 3, 4].map((id) => runInTransaction(() => items.save({ id }).then(() => id % 2 && fail()))),
      );
      expect(await ids()).toEqual([2, 4]);
    });

    test('a data source works again after destroy() and initialize()', async () => {
      const dataSource = await add(dataSourceOn(database)).initialize();
      await runInTransaction(() => dataSource.manager.insert(Item, { id: 1 }));
      await dataSource.destroy();
      await dataSource.initialize();
      await failureOf(runInTransaction(() => dataSource.manager.insert(Item, { id: 2 }).then(fail)));
      expect(await ids()).toEqual([1]);
    });
  },
  ({ isTypeOrm }) => isTypeOrm,
);

describe('on PostgreSQL', () => {
  const database = postgres();
  const { ids } = database;
  const open = (options) => add(dataSourceOn(database), options).initialize();

  test('dataSource.transaction() is independent, and repositories do not join it', async () => {
    const dataSource = await open();
    const both = (id) => (manager) =>
      manager.insert(Item, { id }).then(() => dataSource.getRepository(Item).insert({ id: id + 1 }));
    await failureOf(runInTransaction(() => dataSource.transaction('SERIALIZABLE', both(1)).then(fail)));
    await failureOf(dataSource.transaction((manager) => both(3)(manager).then(fail)));
    expect(await ids()).toEqual([1, 4]);
  });

  test('with patch: false repositories join and the methods of the data source do not', async () => {
    const dataSource = await open({ patch: false });
    const write = async () => {
      await dataSource.getRepository(Item).insert({ id: 1 });
      await dataSource.getRepository(Item).query('INSERT INTO item (id) VALUES (2)');
      await dataSource.query('INSERT INTO item (id) VALUES (3)');
      await dataSource.createQueryBuilder().insert().into(Item).values({ id: 4 }).execute();
      fail();
    };
    expect(await failureOf(runInTransaction(write))).toBe(boom);
    expect(await ids()).toEqual([3, 4]);
  });

  test('connectionName chooses the data source', async () => {
    const [first, second] = [await open(), await open({ name: 'second' })];
    const write = () => Promise.all([first, second].map(({ manager }, id) => manager.insert(Item, { id })));
    await failureOf(runInTransaction(() => write().then(fail), { connectionName: 'second' }));
    expect(await ids()).toEqual([0]);
  });

  test('a name is taken until it is deleted', async () => {
    const dataSource = await open();
    expect(getDataSourceByName('default')).toBe(dataSource);
    expect(() => addTransactionalDataSource(dataSource)).toThrow(/"default" has already been added/);
    expect(() => runInTransaction(fail, { connectionName: 'other' })).toThrow(/"other"[^]*one of: "default"/);

    const running = runInTransaction(async () => {
      expect([deleteDataSourceByName('default'), deleteDataSourceByName('default')]).toEqual([true, false]);
      await dataSource.manager.insert(Item, { id: 1 }).then(fail);
    });
    expect(await failureOf(running)).toBe(boom);
    expect(getDataSourceByName('default')).toBeUndefined();
    expect(() => runInTransaction(fail)).toThrow(/addTransactionalDataSource\(\)/);
    expect(addTransactionalDataSource(dataSource)).toBe(dataSource);
    await runInTransaction(() => dataSource.manager.insert(Item, { id: 2 }));
    expect(await ids()).toEqual([2]);
  });

  test('a decorated method keeps its receiver, arguments, name and metadata', async () => {
    const { manager } = await open();
    class Service {
      offset = 10;

      @Transactional()
      @SetMetadata('role', 'admin')
      async store(id, then) {
        await manager.insert(Item, { id: this.offset + id });
        return then();
      }

      @Transactional()
      static async store(id) {
        await manager.insert(Item, { id }).then(fail);
      }
    }
    expect(await new Service().store(1, () => 'done')).toBe('done');
    expect(await failureOf(new Service().store(2, fail))).toBe(boom);
    expect(await failureOf(Service.store(3))).toBe(boom);
    expect(await ids()).toEqual([11]);
    expect([Service.prototype.store.name, Reflect.getMetadata('role', Service.prototype.store)]).toEqual([
      'store',
      'admin',
    ]);

    const sum = wrapInTransaction(function (more) {
      return this.offset + more;
    });
    await expect(sum.call(new Service(), 5)).resolves.toBe(15);
  });

  test.each(Object.values(StorageDriver))(
    'with %s a block starts with the values of its caller',
    async (storageDriver) => {
      const context = initializeTransactionalContext({ storageDriver });
      await open();
      expect(context.active).toBe(false);
      const seen = await context.run(async () => {
        context.set('user', 'ann');
        const inner = await runInTransaction(async () => {
          context.set('user', `${context.get('user')} and bob`);
          return [context.active, await context.get('user')];
        });
        return [...inner, context.get('user')];
      });
      expect(seen).toEqual([true, 'ann and bob', 'ann']);
    },
  );

  test.each([
    [() => addTransactionalDataSource(Promise.resolve()), /needs a DataSource/],
    [() => addTransactionalDataSource(undefined), /needs a DataSource/],
    [() => runInTransaction(Promise.resolve()), /needs a function/],
    [() => wrapInTransaction(fail, { propagation: 'SOMETIMES' }), /propagation/],
    [() => wrapInTransaction(fail, { isolationLevel: 'SERIALIZABLE; COMMIT' }), /isolation/],
    [() => Transactional()(class Service {}), /Service: it is not a method/],
    [() => initializeTransactionalContext({ maxHookHandlers: -1 }), /maxHookHandlers/],
  ])('misuse is refused: %s', (misuse, message) => expect(misuse).toThrow(message));
});
