import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Transactional, TransactionalModule } from 'nest-execution/typeorm';
import { serve, standalone } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { failureOf, Member, Memo, onEachDatabase } from './support.js';

const LIMIT = { acquireTimeout: 300 };

/** Gives a function that resolves once `count` callers have called it. */
function barrier(count) {
  const all = deferred();
  return () => (--count === 0 && all.resolve(), all.promise);
}

async function onOwnRunner(dataSource, work) {
  const runner = dataSource.createQueryRunner();
  try {
    await runner.connect();
    return await work(runner);
  } finally {
    await runner.release();
  }
}

const UPDATE = 'UPDATE member SET score = 2';
const UPDATES = {
  'a plain repository': (dataSource) => dataSource.getRepository(Member).update(1, { score: 2 }),
  'a plain save': (dataSource) => dataSource.getRepository(Member).save({ id: 1, score: 2 }),
  'dataSource.query': (dataSource) => dataSource.query(UPDATE),
  'a query runner': (dataSource) => onOwnRunner(dataSource, (runner) => runner.query(UPDATE)),
};

onEachDatabase(
  ({ kind, database, start, ids }) => {
    const scores = async () => (await database.query('SELECT score FROM member')).map(({ score }) => score);

    test.each(['first-write', 'first-statement'])(
      'requests that read through both kinds of repository all finish on a full pool (%s)',
      async (begin) => {
        const { tx, members, dataSource } = await start({ begin }, { poolSize: 2 });
        const bothHaveRead = barrier(2);
        const request = () =>
          tx.run(() =>
            members
              .find()
              .then(bothHaveRead)
              .then(() => dataSource.manager.count(Memo)),
          );
        expect(await Promise.all([request(), request()])).toEqual([0, 0]);
        expect(await Promise.all([1, 2].map(() => onOwnRunner(dataSource, barrier(1))))).toHaveLength(2);
      },
    );

    test.each(Object.keys(UPDATES))(
      '%s that waits for the connection of its own request fails by name',
      async (name) => {
        const { tx, members, dataSource } = await start(LIMIT, { poolSize: 1 });
        async function placeTheOrder() {
          await members.insert({ id: 1 });
          await UPDATES[name](dataSource);
        }
        const error = await failureOf(tx.run(placeTheOrder));
        expect(error.code).toBe('ACQUIRE_TIMEOUT');
        expect(error.message).toMatch(/The plain call (`UPDATE|`SELECT|QueryRunner.connect).*Transactions.run\(\)/);
        expect(error.stack).toContain('placeTheOrder');
        await tx.run(() => members.insert({ id: 2 }));
        expect(await ids()).toEqual([2]);
      },
    );

    test.each(Object.keys(UPDATES))('%s that waits for a row of its own request is cancelled by name', async (name) => {
      const { tx, members, dataSource } = await start(LIMIT);
      await tx.run(() => members.insert({ id: 1 }));
      const error = await tx.run(() =>
        members.update(1, { score: 1 }).then(() => failureOf(UPDATES[name](dataSource))),
      );
      expect(error.code).toBe('ACQUIRE_TIMEOUT');
      expect(error.message).toMatch(/waiting for a lock.\nThe plain call `UPDATE/);
      expect(await scores()).toEqual([1]);
    });

    test('two requests whose plain calls wait for each other both end', async () => {
      const { tx, members, dataSource } = await start({ ...LIMIT, joinDataSource: true });
      await tx.run(() => members.insert([{ id: 1 }, { id: 2 }]));
      const bothHaveWritten = barrier(2);
      const request = (own, other) =>
        tx.run(async () => {
          await members.update(own, { score: 1 }).then(bothHaveWritten);
          await onOwnRunner(dataSource, (runner) => runner.manager.update(Member, other, { score: 2 }));
        });
      const outcomes = await Promise.allSettled([request(1, 2), request(2, 1)]);
      expect(outcomes.map(({ reason }: any) => reason?.code)).toContain('ACQUIRE_TIMEOUT');
    });

    test('the statements of a runner keep their order while it waits for the pool', async () => {
      const { tx, members, dataSource } = await start({ begin: 'first-statement' }, { poolSize: 2 });
      const other = dataSource.createQueryRunner();
      await other.connect();
      const runner = dataSource.createQueryRunner();
      await tx.run(async () => {
        await members.find();
        const read = runner.query('SELECT id FROM member');
        const connecting = runner.connect();
        expect(await read).toEqual([]);
        const writes = ['INSERT INTO member (id) VALUES (1)', UPDATE].map((sql) => runner.query(sql));
        await other.release();
        await Promise.all([connecting, ...writes]).finally(() => runner.release());
      });
      expect(await scores()).toEqual([2]);
    });

    test('a plain call that is only slow goes on', async () => {
      const { tx, members, dataSource } = await start(LIMIT);
      const sleep = `SELECT ${kind === 'postgres' ? 'pg_sleep' : 'sleep'}(0.5) AS slept`;
      const rows = await tx.run(() => members.insert({ id: 1 }).then(() => dataSource.query(sleep)));
      expect([Number(rows[0].slept), await ids()]).toEqual([0, [1]]);
    });

    test('a plain write in a transaction is warned of once, unless its block asks for no transaction', async () => {
      const { tx, dataSource, logs } = await start();
      await tx.run(() =>
        dataSource.manager
          .find(Member)
          .then(() => tx.run({ propagation: 'NOT_SUPPORTED' }, () => dataSource.query(UPDATE))),
      );
      expect(logs.warnings).toEqual([]);
      for (const id of [1, 2]) await tx.run(() => dataSource.manager.save(Member, { id }));
      expect(logs.warnings).toEqual([expect.stringMatching(/run\(\) has sent `INSERT INTO .member.*joinDataSource/s)]);
    });
  },
  ['postgres', 'mariadb'],
);

onEachDatabase(
  ({ root }) => {
    @Injectable()
    class Memos {
      constructor(@InjectRepository(Memo) readonly memos) {}
    }

    @Controller()
    class Mixed {
      constructor(
        @InjectRepository(Member) readonly members,
        @Inject(Memos) readonly service,
      ) {}
      @Get() create() {
        return this.service.memos.insert({ id: 1 });
      }
    }

    @Controller('plain')
    class Plain {
      constructor(@Inject(Memos) readonly service) {}
      @Get() list() {}
    }

    @Injectable()
    class Covered {
      constructor(@Inject(Memos) readonly service) {}
      @Transactional() async file() {}
    }

    const imports = (settings) => [
      root(),
      TransactionalModule.forRoot(settings),
      TransactionalModule.forFeature([Member]),
      TypeOrmModule.forFeature([Memo]),
    ];

    describe('start-up', () => {
      test('warns once of a handler that reaches both kinds of repository', async () => {
        const { logs, call } = await serve({ imports: imports({}), controllers: [Mixed, Plain], providers: [Memos] });
        const warning = /Mixed.create can reach both.*MemoRepository \(in Memos\).*TransactionalModule.forFeature/s;
        expect(logs.warnings).toEqual([expect.stringMatching(warning)]);
        expect((await call('/')).status).toBe(200);
        expect(logs.warnings).toHaveLength(1);
      });

      test('warns of a @Transactional() that covers only plain repositories', async () => {
        const { logs } = await standalone({ imports: imports({}), providers: [Memos, Covered] });
        expect(logs.warnings).toEqual([expect.stringMatching(/on Covered.file covers no repository.*MemoRepository/)]);
      });

      test('has nothing to say once the data source has joined', async () => {
        const metadata = { controllers: [Mixed], providers: [Memos, Covered] };
        expect((await serve({ imports: imports({ joinDataSource: true }), ...metadata })).logs.warnings).toEqual([]);
      });
    });
  },
  ['postgres'],
);
