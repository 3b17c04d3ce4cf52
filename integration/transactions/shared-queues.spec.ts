import { Controller, Inject, Injectable, Param, Post, Scope } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { ExecutionModule } from 'nest-execution';
import { Transactional, Transactions } from 'nest-execution/transactions';
import pQueue from 'p-queue';
import { serve } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { fail, onEachBackend, Store } from './support/backends.js';

const PQueue = pQueue.default ?? pQueue;

const WAYS = {
  'a singleton binds its task': (self, queue, task) => queue.add(self.tx.bind(task)),
  'a request-scoped class runs a block': (self, queue, task) => queue.add(() => self.tx.run(task)),
  'a request-scoped class calls its @Transactional method': (self, queue, task) => queue.add(() => self.perform(task)),
};

onEachBackend(
  ({ moduleFor, ids }) => {
    test.each(Object.keys(WAYS))('each task of a shared queue stays with its request where %s', async (way) => {
      const queue = new PQueue({ concurrency: 1 });
      const secondIsDone = deferred();
      const hooks = [];

      @Injectable({ scope: way.includes('singleton') ? Scope.DEFAULT : Scope.REQUEST })
      class Service {
        @Inject(Store) store;
        @Inject(Transactions) tx;

        create(id) {
          return WAYS[way](this, queue, async () => {
            await this.store.insert(id);
            this.tx.onComplete((outcome) => hooks.push(`${id} ${outcome}`));
            // The queue starts the next task from the end of this one.
            if (id === 1) await until(() => queue.size === 1);
          });
        }
        @Transactional() perform(task) {
          return task();
        }
      }
      @Controller()
      class Routes {
        @Inject(Service) service;
        @Post(':id') async create(@Param('id') id) {
          await this.service.create(Number(id));
          if (id === '1') await secondIsDone.promise.then(fail);
        }
      }

      const { call } = await serve(moduleFor({}, { controllers: [Routes], providers: [Service] }));
      const first = call('/1', { method: 'POST' });
      await until(() => queue.pending === 1);
      expect((await call('/2', { method: 'POST' })).status).toBe(201);
      secondIsDone.resolve();
      expect((await first).status).toBe(500);
      expect({ hooks, rows: await ids() }).toEqual({ hooks: ['2 committed', '1 rolled-back'], rows: [2] });
    });

    test.each([[false], [true]])(
      'a class that keeps its client for later requests is named once (plan: %s)',
      async (hasPlan) => {
        let kept;
        @Injectable({ scope: Scope.REQUEST })
        class Cache {
          @Inject(Transactions) tx;
          check() {
            return (kept ??= this.tx).isActive();
          }
        }
        @Controller()
        class Routes {
          @Inject(Cache) cache;
          @Post() @Transactional() create() {
            return { isActive: this.cache.check() };
          }
        }
        const imports = hasPlan ? [ExecutionModule.forRoot({ compileRequestScope: true })] : [];
        const { call, logs } = await serve(moduleFor({}, { imports, controllers: [Routes], providers: [Cache] }));
        await call('/', { method: 'POST' });
        expect(logs.warnings).toEqual([]);
        for (let count = 0; count < 2; count++) await call('/', { method: 'POST' });
        expect(logs.warnings).toEqual([expect.stringContaining('The client that Cache got for one request')]);
      },
    );

    test('a bound task keeps its receiver and its arguments, and one bound outside stays outside', async () => {
      const { app } = await serve(moduleFor());
      const tx = app.get(Transactions);
      const receiver = {
        task: tx.bind(function (...args) {
          return [this, args, tx.isActive()];
        }),
      };
      expect(await tx.run(() => receiver.task(1, 2))).toEqual([receiver, [1, 2], false]);
    });
  },
  // Two open transactions need two connections.
  ({ kind }) => kind !== 'sqlite',
);
