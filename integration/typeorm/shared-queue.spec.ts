import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Param, Query, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { InjectTransactionalEntityManager, TransactionalModule } from 'nest-execution/typeorm';
import { DataSource, Repository } from 'typeorm';
import { moduleOf, serve } from '../support/app.js';
import { freshDatabase } from '../support/database.js';
import { deferred, until } from '../support/timing.js';
import { ENTITIES, fail, failureOf, ignore, Member, Memo, onEachDatabase } from './support.js';

const { default: PQueue } = createRequire(resolve('package.json'))('p-queue');

@Injectable()
class MemberRepository extends Repository<Member> {
  #label = 'private';

  constructor(@InjectRepository(Member) base) {
    super(base.target, base.manager);
  }
  add(id) {
    return this.#label && this.insert({ id });
  }
}

const insertion = (builder, id) => builder.insert().into(Member).values({ id }).execute();

const TASKS = {
  insert: ({ members }, id) => members.insert({ id }),
  save: ({ members }, id) => members.save({ id }),
  builder: ({ members }, id) => insertion(members.createQueryBuilder(), id),
  manager: ({ manager }, id) => manager.getRepository(Member).save({ id }),
  query: ({ manager }, id) => manager.query(`INSERT INTO member (id) VALUES (${id})`),
  nested: ({ members }, id) => members.manager.transaction((inner) => inner.insert(Member, { id })),
  subclass: ({ custom }, id) => custom.add(id),
  extended: ({ members }, id) =>
    members
      .extend({
        add() {
          return this.insert({ id });
        },
      })
      .add(),
};

const JOINED_TASKS = {
  sourceQuery: ({ dataSource }, id) => dataSource.query(`INSERT INTO member (id) VALUES (${id})`),
  sourceBuilder: ({ dataSource }, id) => insertion(dataSource.createQueryBuilder(), id),
  sourceRepository: ({ dataSource }, id) => dataSource.getRepository(Member).save({ id }),
  sourceNewManager: ({ dataSource }, id) => dataSource.createEntityManager().save(Member, { id }),
  sourceManager: ({ dataSource }, id) => dataSource.manager.insert(Member, { id }),
};

/** Two requests whose tasks share a queue, so that the second task runs in the first request's async context. */
async function throughOneQueue(imports, task, { firstFails = true } = {}) {
  const queue = new PQueue({ concurrency: 1 });
  const secondIsDone = deferred();

  @Injectable({ scope: Scope.REQUEST })
  class Service {
    constructor(
      @InjectRepository(Member) readonly members,
      @InjectTransactionalEntityManager() readonly manager,
      @Inject(MemberRepository) readonly custom,
    ) {}
    @Inject('SOURCE') dataSource;
  }

  @Controller()
  class Routes {
    constructor(@Inject(Service) readonly service) {}

    @Get(':id') async run(@Param('id') text, @Query('tenant') _tenant) {
      const id = Number(text);
      const result = await queue.add(async () => {
        if (id === 1) await until(() => queue.size === 1);
        return task(this.service, id);
      });
      if (id === 2) secondIsDone.resolve();
      else await secondIsDone.promise.then(firstFails ? fail : ignore);
      return Array.isArray(result) ? result : [];
    }
  }

  const source = { provide: 'SOURCE', inject: [{ token: DataSource, optional: true }], useFactory: (it) => it ?? {} };
  const { call } = await serve({ imports, controllers: [Routes], providers: [Service, MemberRepository, source] });
  const first = call('/1?tenant=a');
  await until(() => queue.pending === 1);
  return Promise.all([first, call('/2?tenant=b')]);
}

const statuses = (replies) => replies.map(({ status }) => status);

onEachDatabase(
  ({ kind, root, imports, start, ids }) => {
    test.each(Object.keys(TASKS))(
      'a request-scoped service keeps its transaction in a shared queue: %s',
      async (name) => {
        expect(statuses(await throughOneQueue(imports(), TASKS[name]))).toEqual([500, 200]);
        expect(await ids()).toEqual([2]);
      },
    );

    const ALL = { ...TASKS, ...JOINED_TASKS };
    test.each(Object.keys(ALL))('so does what it has of a joined data source: %s', async (name) => {
      const joined = [root(), TransactionalModule.forExistingApp(), TypeOrmModule.forFeature(ENTITIES)];
      expect(statuses(await throughOneQueue(joined, ALL[name]))).toEqual([500, 200]);
      expect(await ids()).toEqual([2]);
    });

    describe('the manager that transaction() passes', () => {
      test.each(['insert', 'save', 'builder', 'manager', 'query', 'nested'])(
        'stays with its transaction in a shared queue, and takes subscribers along: %s',
        async (name) => {
          const { dataSource, memos } = await start({ joinDataSource: true });
          dataSource.subscribers.push({
            beforeQuery: ({ query, parameters }) =>
              /^INSERT INTO .?member/.test(query) && memos.insert({ id: parameters?.[0] ?? Number(/\d/.exec(query)) }),
          });
          const queue = new PQueue({ concurrency: 1 });
          const task = (manager, id) => TASKS[name]({ manager, members: manager.getRepository(Member) }, id);
          const first = dataSource.transaction(async (manager) => {
            await queue.add(() => until(() => queue.size === 1).then(() => task(manager, 1)));
            await second.then(fail);
          });
          const second = dataSource.transaction((manager) => queue.add(() => task(manager, 2)));
          await Promise.all([failureOf(first), second]);
          expect([await ids(), await ids('memo')]).toEqual([[2], [2]]);
        },
      );

      test('has a runner whose client works in the transaction', async () => {
        const { manager } = await start();
        const insert = (id, end) =>
          manager.transaction(async ({ queryRunner }) => {
            expect(queryRunner.isTransactionActive).toBe(true);
            const client = await queryRunner.connect();
            const sql = `INSERT INTO member (id) VALUES (${id})`;
            await new Promise((done, failed) => client.query(sql, (error) => (error ? failed(error) : done())));
            const read = 'SELECT id FROM member';
            const rows =
              kind === 'postgres' ? (await client.query(read)).rows : (await client.promise().query(read))[0];
            expect(rows).toEqual([{ id }]);
            end();
          });
        expect((await failureOf(insert(1, fail))).message).toBe('boom');
        await insert(2, ignore);
        expect(await ids()).toEqual([2]);
      });

      test('has a runner whose own transactions are savepoints', async () => {
        const { manager } = await start();
        await manager.transaction(async (inner) => {
          const { queryRunner } = inner;
          await queryRunner.startTransaction();
          await inner.insert(Member, { id: 1 });
          await failureOf(queryRunner.manager.insert(Member, { id: 1 }));
          await queryRunner.rollbackTransaction();
          await queryRunner.startTransaction();
          await inner.save(Member, { id: 2 });
          await queryRunner.commitTransaction();
          expect((await failureOf(queryRunner.commitTransaction())).code).toBe('UNSUPPORTED_OPERATION');
        });
        expect(await ids()).toEqual([2]);
      });

      if (kind === 'postgres')
        test('has a runner whose client takes a cursor', async () => {
          const { manager, dataSource } = await start();
          const QueryStream = dataSource.driver.loadStreamDependency();
          await manager.transaction(async (inner) => {
            await inner.insert(Member, { id: 1 });
            const client = await inner.queryRunner.connect();
            expect(await client.query(new QueryStream('SELECT id FROM member')).toArray()).toEqual([{ id: 1 }]);
            await inner.insert(Member, { id: 2 });
          });
          expect(await ids()).toEqual([1, 2]);
        });
    });
  },
  ['postgres', 'mariadb'],
);

onEachDatabase(({ start }) => {
  test("a lazy relation of an entity made with new sees the transaction's writes", async () => {
    const { tx, members, memos } = await start();
    await tx.run(async () => {
      const saved = await members.save(Object.assign(new Member(), { id: 1 }));
      await memos.insert({ id: 5, member: { id: 1 } });
      expect(await saved.memos).toMatchObject([{ id: 5 }]);
      expect(await Object.assign(new Member(), { id: 1 }).memos).toMatchObject([{ id: 5 }]);
    });
  });
});

describe('a database for each tenant', () => {
  const databases = { a: freshDatabase(), b: freshDatabase() };
  const sources = {};
  beforeAll(async () => {
    for (const [index, [name, { url }]] of Object.entries(databases).entries()) {
      sources[name] = await new DataSource({
        type: 'postgres',
        url,
        entities: ENTITIES,
        synchronize: true,
      }).initialize();
      await sources[name].manager.insert(Member, { id: 50 });
      await sources[name].manager.insert(Memo, { id: 100 + index, member: { id: 50 } });
    }
  });
  afterAll(() => Promise.all(Object.values(sources).map((source) => source.destroy())));

  const tenant = { provide: 'TENANT', inject: [REQUEST], useFactory: ({ query }) => sources[query.tenant] };
  const imports = () => [
    TransactionalModule.forRoot({
      imports: [moduleOf({ providers: [tenant], exports: [tenant] })],
      dataSourceFrom: 'TENANT',
    }),
    TransactionalModule.forFeature(ENTITIES),
  ];

  test("a task in a shared queue writes to its own tenant's database", async () => {
    expect(statuses(await throughOneQueue(imports(), TASKS.save, { firstFails: false }))).toEqual([200, 200]);
    const written = Object.values(databases).map(({ query }) => query('SELECT id FROM member WHERE id < 50'));
    expect(await Promise.all(written)).toEqual([[{ id: 1 }], [{ id: 2 }]]);
  });

  test.each([
    ['saved', ({ members }) => members.save(Object.assign(new Member(), { id: 50 }))],
    ['loaded', ({ members }) => members.findOneBy({ id: 50 })],
    ['created', ({ members }) => members.create({ id: 50 })],
  ])("a lazy relation of a %s entity is its own tenant's, in a shared queue too", async (_, get) => {
    const task = async (service) => (await (await get(service)).memos).map(({ id }) => id);
    const replies = await throughOneQueue(imports(), task, { firstFails: false });
    expect(replies.map(({ body }) => body)).toEqual([[100], [101]]);
  });

  test("a lazy relation of an entity that TypeORM has never seen is the current tenant's", async () => {
    @Controller()
    class Routes {
      constructor(@InjectRepository(Member) readonly members) {}
      @Get() memos() {
        return Object.assign(new Member(), { id: 50 }).memos;
      }
    }
    const { call } = await serve({ imports: imports(), controllers: [Routes] });
    expect((await call('/?tenant=a')).body).toEqual([{ id: 100 }]);
    expect((await call('/?tenant=b')).body).toEqual([{ id: 101 }]);
  });
});
