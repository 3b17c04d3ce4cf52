import { expect, test } from '@jest/globals';
import { Controller, Inject, Param, Post, Scope } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { getTransactionalEntityManagerToken, TransactionalModule } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { ENTITIES, fail, failureOf, Member, onEachDatabase } from './support.js';

onEachDatabase(
  ({ kind, root, imports, start, ids }) => {
    test("a repository from a transaction's manager has that manager's runner", async () => {
      const { dataSource, manager } = await start({ joinDataSource: true });
      for (const owner of [dataSource, manager]) {
        await owner.transaction(async (inner) => {
          const { queryRunner } = inner.getRepository(Member);
          expect([queryRunner?.isTransactionActive, queryRunner === inner.queryRunner]).toEqual([true, true]);
        });
      }
    });

    test.each([
      ['manager', getTransactionalEntityManagerToken()],
      ['data source', DataSource],
    ])('a repository that a request-scoped factory gets from the %s and keeps follows its caller', async (_, token) => {
      const [first, second] = [deferred(), deferred()];
      let kept;
      @Controller()
      class Routes {
        @Inject('members') members;
        @Post(':id') async post(@Param('id') id) {
          await this.members.insert({ id: Number(id) });
          if (id === '1') await (first.resolve(), second.promise).then(fail);
        }
      }
      const useFactory = (owner) => (kept ??= owner.getRepository(Member));
      const { call } = await serve({
        imports: imports({ joinDataSource: true, always: true }),
        controllers: [Routes],
        providers: [{ provide: 'members', scope: Scope.REQUEST, inject: [token], useFactory }],
      });
      const post = async (id) => (await call(`/${id}`, { method: 'POST' })).status;
      const statuses = await Promise.all([post(1), first.promise.then(() => post(2)).finally(second.resolve)]);
      expect([...statuses, await post(3), await ids()]).toEqual([500, 201, 201, [2, 3]]);
    });

    test('in an existing app, a subscriber to transactions does not make a read begin one', async () => {
      const events = [];
      @Controller()
      class Routes {
        @Inject(DataSource) source;
        @Post(':method') async post(@Param('method') method) {
          await this.source.getRepository(Member)[method](method === 'insert' ? { id: 1 } : {});
        }
      }
      const { app, call } = await serve({
        imports: [root(), TransactionalModule.forExistingApp(), TypeOrmModule.forFeature(ENTITIES)],
        controllers: [Routes],
      });
      app.get(DataSource).subscribers.push({
        afterTransactionStart: () => void events.push('start'),
        afterTransactionCommit: () => void events.push('commit'),
      });
      await call('/find', { method: 'POST' });
      expect(events).toEqual([]);
      await call('/insert', { method: 'POST' });
      expect(events).toEqual(['start', 'commit']);
    });

    test.each([true, false])(
      'an error advises joinDataSource only where it is not set (set: %s)',
      async (joinDataSource) => {
        const { tx, members, dataSource } = await start({ joinDataSource, acquireTimeout: 300 }, { poolSize: 1 });
        const runner = dataSource.createQueryRunner();
        const { code, message } = await failureOf(tx.run(() => members.insert({ id: 1 }).then(() => runner.connect())));
        expect([code, /a second connection/.test(message), message.includes('joinDataSource')]).toEqual([
          'ACQUIRE_TIMEOUT',
          true,
          !joinDataSource,
        ]);
      },
    );

    test('a lock of the session outside a transaction runs as in stock, with a warning', async () => {
      const { manager, logs } = await start({ outside: 'allow' }, { poolSize: 1 });
      const [lock, unlock] =
        kind === 'postgres'
          ? ['pg_advisory_lock(7)', 'pg_advisory_unlock(7)']
          : ['get_lock(database(), 0)', 'release_lock(database())'];
      await manager.query(`SELECT ${lock}`);
      const [{ released }] = await manager.query(`SELECT ${unlock} AS released`);
      expect([Number(released), logs.warnings]).toEqual([1, [expect.stringContaining('one lasting session')]]);
    });

    test("the client that a runner lends keeps the real one's other members, and cannot end the transaction", async () => {
      const { tx, manager } = await start();
      const work = async () => {
        const client = await manager.queryRunner.connect();
        const promised = client.promise?.() ?? client;
        expect(client.processID ?? client.threadId).toBeGreaterThan(0);
        await promised.query('INSERT INTO member (id) VALUES (1)');
        expect((await failureOf(promised.query('COMMIT'))).code).toBe('UNSUPPORTED_OPERATION');
        client.release();
        fail();
      };
      expect([(await failureOf(tx.run(work))).message, await ids()]).toEqual(['boom', []]);
    });
  },
  ['postgres', 'mariadb'],
);
