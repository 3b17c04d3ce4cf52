import { expect, test } from '@jest/globals';
import { BullModule, getQueueToken } from '@nestjs/bullmq';
import { Controller, Inject, Post } from '@nestjs/common';
import { Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { ignore, onEachBackend, Store } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { queueModules, withRedis } from './support.js';

onEachBackend(
  ({ start, moduleFor, ids }) => {
    test('hookTimeout stops the wait for hooks, which still run once and in order', async () => {
      const { tx, insert, logs } = await start({ hookTimeout: 50 });
      const mail = deferred();
      const result = await tx.run(async () => {
        await insert(1);
        tx.onCommit(function sendReceipt() {
          return mail.promise;
        });
        tx.onCommit(() => insert(2));
        return 'reply';
      });
      expect([result, await ids()]).toEqual(['reply', [1]]);
      expect([...logs.warnings, ...logs.errors].join()).toContain('sendReceipt');
      mail.resolve();
      await until(async () => (await ids()).length === 2);
    });

    test('without hookTimeout, a slow hook is named in a warning while it runs, and is waited for', async () => {
      const { tx, logs } = await start({ idleWarning: 20 });
      let isDone = false;
      await tx.run(() =>
        tx.onCommit(async function sendReceipt() {
          await until(() => logs.warnings.length > 0);
          await sleep(20);
          isDone = true;
        }),
      );
      expect([isDone, logs.warnings]).toEqual([true, [expect.stringMatching(/sendReceipt[^]*hookTimeout/)]]);
    });

    withRedis('with Redis down', () => {
      test.each([
        ['a commit hook', {}, (tx, queue) => tx.onCommit(() => queue.add('receipt', {}))],
        ["jobs: 'after-commit'", { jobs: 'after-commit' }, (_, queue) => queue.add('receipt', {})],
      ])(
        'a handler that adds a job through %s replies, and the job goes once Redis is back',
        async (_, options, add) => {
          @Controller()
          class Routes {
            @Inject(Store) store;
            @Inject(Transactions) tx;
            @Inject(getQueueToken('work')) queue;
            @Post() async pay() {
              await this.store.insert(1);
              await add(this.tx, this.queue);
            }
          }
          const redis = await queueModules();
          const target = new URL(process.env.REDIS_URL);
          target.port ||= '6379';
          const proxy = await proxyTo(target.href);
          const connection = { url: proxy.url, retryStrategy: () => 20, maxRetriesPerRequest: null };
          const imports = [BullModule.registerQueue({ ...redis.options, name: 'work', connection })];
          const { app, call } = await serve(
            moduleFor({ hookTimeout: 100, ...options }, { imports, controllers: [Routes] }),
          );
          await app.get(getQueueToken('work')).on('error', ignore).waitUntilReady();

          proxy.refuse(true);
          proxy.cutAll();
          const { status } = await call('/', { method: 'POST' });
          expect([status, await ids(), await redis.names()]).toEqual([201, [1], []]);
          proxy.refuse(false);
          await until(async () => (await redis.names()).length === 1);
          await app.close();
        },
      );
    });
  },
  ({ name }) => name === 'pg',
);
