import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Global, Inject, Injectable, Module, Post, Query } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { getRepositoryToken, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { UnsupportedVersionError } from 'nest-execution';
import {
  InjectTransactionalRepository,
  InvalidTransactionOptionsError,
  PlainRepositoryError,
  Transactional,
  TransactionalModule,
  Transactions,
} from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve, standalone } from '../support/app.js';
import { fail, failureOf, postgres, typeOrmRoot } from './support/backends.js';
import { Item } from './support/entities.js';

const [first, second] = [postgres(), postgres()];
const TOKEN = getRepositoryToken(Item);

/** A data source that never connects, provided without TypeOrmModule. */
function providing(dataSource) {
  @Global()
  @Module({ providers: [{ provide: DataSource, useValue: dataSource }], exports: [DataSource] })
  class SourceModule {}
  return SourceModule;
}

test('the entities of forFeature count for autoLoadEntities', async () => {
  const root = typeOrmRoot(first, { name: 'auto', entities: [], autoLoadEntities: true });
  const { app } = await standalone({ imports: [root, TransactionalModule.forFeature([Item], 'auto')] });
  expect(await app.get(getRepositoryToken(Item, 'auto')).find()).toEqual([]);
});

test('named data sources have a transaction each, with options of their own', async () => {
  @Controller()
  class Routes {
    @InjectTransactionalRepository(Item) main;
    @InjectTransactionalRepository(Item, 'other') other;

    @Post()
    @Transactional({ dataSource: 'other', isolation: 'SERIALIZABLE' })
    @Transactional({ isolation: 'REPEATABLE READ' })
    async create(@Query('id') id) {
      await Promise.all([this.main.insert({ id }), this.other.insert({ id: id * 10 })]);
      if (id === '2') fail();
      const levels = await Promise.all(
        [this.main, this.other].map((items) => items.query('SHOW transaction_isolation')),
      );
      return levels.map(([row]) => row.transaction_isolation);
    }
  }
  const features = [TransactionalModule.forFeature([Item]), TransactionalModule.forFeature([Item], 'other')];
  const { call } = await serve({
    imports: [typeOrmRoot(first), typeOrmRoot(second, { name: 'other' }), ...features],
    controllers: [Routes],
  });
  expect((await call('/?id=1', { method: 'POST' })).body).toEqual(['repeatable read', 'serializable']);
  expect((await call('/?id=2', { method: 'POST' })).status).toBe(500);
  expect([await first.ids(), await second.ids()]).toEqual([[1], [10]]);
});

test('two applications in one process share neither transactions nor settings', async () => {
  const source = await new DataSource({ ...second.options, entities: [Item] }).initialize();
  const feature = TransactionalModule.forFeature([Item]);
  const { app: lenient } = await standalone({
    imports: [typeOrmRoot(first), TransactionalModule.forRoot({ outside: 'allow' }), feature],
  });
  const { app: strict } = await standalone({ imports: [providing(source), feature] });
  const run = lenient.get(Transactions).run(() => strict.get(TOKEN).insert({ id: 1 }));
  expect((await failureOf(run).finally(() => source.destroy())).code).toBe('NO_TRANSACTION');
});

test('forRootAsync takes its settings from providers', async () => {
  @Module({ providers: [{ provide: 'mode', useValue: 'allow' }], exports: ['mode'] })
  class ConfigModule {}
  const root = TransactionalModule.forRootAsync({
    imports: [ConfigModule],
    inject: ['mode'],
    useFactory: async (outside) => ({ outside }),
  });
  const { app } = await standalone({ imports: [TransactionalModule.forFeature([Item]), typeOrmRoot(first), root] });
  await app.get(TOKEN).insert({ id: 1 });
  expect(await first.ids()).toEqual([1]);
});

test.each([
  ['beside an eager one', [TransactionalModule.forRoot()]],
  ['alone', []],
])('forFeature works in a lazy module, %s', async (_, eager) => {
  @Injectable()
  class Service {
    @InjectTransactionalRepository(Item) items;
    @Transactional() write() {
      return this.items.insert({ id: 1 });
    }
  }
  @Module({ imports: [TransactionalModule.forFeature([Item])], providers: [Service] })
  class LazyModule {}
  const { app } = await standalone({ imports: [typeOrmRoot(first), ...eager] });
  await (await app.get(LazyModuleLoader).load(() => LazyModule)).get(Service).write();
  expect(await first.ids()).toEqual([1]);
});

describe('start-up', () => {
  const idle = () => new DataSource({ ...first.options, entities: [Item] });
  const start = (imports, providers = [], source = idle()) =>
    standalone({ imports: [providing(source), ...imports], providers });

  class ByParameter {
    constructor(
      @Inject(DataSource) source,
      @InjectTransactionalRepository(Item) readonly items,
    ) {}
  }
  class ByProperty {
    @InjectTransactionalRepository(Item) items;
  }
  class ByInheritance extends ByParameter {}

  test.each([ByParameter, ByProperty, ByInheritance])(
    "refuses TypeORM's plain repository, injected %p",
    async (consumer) => {
      const error = await failureOf(start([TypeOrmModule.forFeature([Item])], [consumer]));
      expect(error).toBeInstanceOf(PlainRepositoryError);
      expect(error.message).toMatch(new RegExp(`${consumer.name}[^]*TransactionalModule.forFeature`));
    },
  );

  test('accepts a fake, and a plain repository where a plain one is asked for', async () => {
    const fake = { find: jest.fn() };
    expect((await start([], [ByProperty, { provide: TOKEN, useValue: fake }])).app.get(ByProperty).items).toBe(fake);
    @Injectable()
    class Legacy extends ByParameter {
      constructor(@Inject(DataSource) source, @InjectRepository(Item) items) {
        super(source, items);
      }
    }
    expect((await start([TypeOrmModule.forFeature([Item])], [Legacy])).app.get(Legacy).items.target).toBe(Item);
  });

  test.each([
    { isolation: 'SNAPSHOT' },
    { timeout: -1 },
    { acquireTimeout: 0 },
    { maxHooks: 1.5 },
    { outside: 'yes' },
    { alwys: true },
    { onBegin: 'SET LOCAL' },
  ])('refuses the settings %j', async (settings) => {
    expect(() => TransactionalModule.forRoot(settings)).toThrow(InvalidTransactionOptionsError);
    const root = TransactionalModule.forRootAsync({ useFactory: () => settings });
    await expect(start([root])).rejects.toThrow(InvalidTransactionOptionsError);
  });

  test('refuses a tenant token that is undefined', () => {
    expect(() => TransactionalModule.forRoot({ tenantFrom: undefined })).toThrow(/circular import/);
  });

  test('refuses a second forRoot for one data source', async () => {
    await expect(start([TransactionalModule.forRoot(), TransactionalModule.forRoot({ always: true })])).rejects.toThrow(
      /set up twice/,
    );
  });

  test('names a data source that is missing', async () => {
    await expect(start([TransactionalModule.forFeature([Item], 'typo')])).rejects.toThrow(
      /cannot find the data source "typo"/,
    );
  });

  test('refuses a database that it cannot vouch for', async () => {
    const source = new DataSource({ type: 'cockroachdb', timeTravelQueries: false });
    await expect(start([TransactionalModule.forRoot()], [], source)).rejects.toThrow(/"cockroachdb"/);
  });

  test.each([
    ['QueryRunner.stream', (runner) => (runner.stream = undefined)],
    ['QueryRunner.transactionDepth', (runner) => delete runner.transactionDepth],
    ['Broadcaster.broadcast', (runner) => (runner.broadcaster = {})],
  ])('stops when %s has an unknown shape, with the version and the range', async (seam, reshape) => {
    const source = idle();
    const create = source.driver.createQueryRunner.bind(source.driver);
    source.driver.createQueryRunner = (mode) => {
      const runner = create(mode);
      reshape(runner);
      return runner;
    };
    const error = await failureOf(start([TransactionalModule.forRoot()], [], source));
    expect(error).toBeInstanceOf(UnsupportedVersionError);
    expect(error.message).toMatch(new RegExp(`typeorm \\d+\\.\\d+\\.\\d+: ${seam}[^]*\\^0\\.3`));
  });

  test('stops when query builders no longer use the runner of their manager', async () => {
    const source = idle();
    source.createQueryBuilder = () => DataSource.prototype.createQueryBuilder.call(source);
    await expect(start([TransactionalModule.forRoot()], [], source)).rejects.toThrow(
      /EntityManager.createQueryBuilder/,
    );
  });
});
