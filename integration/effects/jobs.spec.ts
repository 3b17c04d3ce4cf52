import { expect, test } from '@jest/globals';
import { getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Inject, Param, Post } from '@nestjs/common';
import { Job, QueueEvents } from 'bullmq';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { HeldJobError, TransactionEndedError } from 'nest-execution/transactions';
import { closeAfterTest, serve } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { fail, failureOf, ignore, onEachBackend, Store } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { queueModules, withRedis } from './support.js';

const node = (name, children?) => ({ name, queueName: 'work', data: { name }, children });

async function startWithQueue(start, options = {}, queueOptions?) {
  const redis = await queueModules(queueOptions);
  const started = await start({ jobs: 'after-commit', ...options }, { imports: redis.imports });
  /** Runs `work` in a transaction that has written. */
  const afterWrite = (work, id = 1) => started.tx.run(() => started.insert(id).then(work));
  return { ...redis, ...started, ...(await redis.producersOf(started.app)), afterWrite };
}

withRedis("jobs: 'after-commit'", () => {
  onEachBackend(({ start }) => {
    test('sends a job at once before the first write, and after it only if the transaction commits', async () => {
      const { tx, sql, insert, queue, names } = await startWithQueue(start);
      const work = async (id) => {
        await sql('SELECT id FROM item');
        await queue.add(`early ${id}`, {});
        await insert(id);
        await queue.add(`late ${id}`, {});
        return await names();
      };
      await tx.run(() => work(1).then(fail)).catch(ignore);
      expect(await tx.run(() => work(2))).toEqual(['early 1', 'early 2']);
      expect(await names()).toEqual(['early 1', 'early 2', 'late 2']);
    });
  });

  onEachBackend(
    ({ start, moduleFor, ids, database }) => {
      const setUp = (options?, queueOptions?) => startWithQueue(start, options, queueOptions);

      async function eventsOf(options) {
        const events = closeAfterTest(new QueueEvents('work', options));
        await events.waitUntilReady();
        return events;
      }

      test('is off by default, and leaves the queue as it is', async () => {
        const { queue, names, afterWrite } = await setUp({ jobs: undefined });
        expect(await afterWrite(() => queue.add('job', {}).then(names))).toEqual(['job']);
        expect(Object.hasOwn(queue, 'add')).toBe(false);
      });

      test('gives a real job, with the id, the options and the data that Redis then has', async () => {
        const { queue, observer, afterWrite } = await setUp({}, { defaultJobOptions: { attempts: 3 } });
        const data = { amount: 1 };
        const given = await afterWrite(async () => {
          const jobs = [
            await queue.add('a', data, { delay: 60_000 }),
            await queue.add('b', undefined, { jobId: 'mine' }),
          ];
          jobs.push(
            ...(await queue.addBulk([
              { name: 'c', data },
              { name: 'd', data, opts: { priority: 2 } },
            ])),
          );
          expect(await queue.addBulk([])).toEqual([]);
          for (const job of jobs) expect(job).toBeInstanceOf(Job);
          const copies = JSON.parse(JSON.stringify(jobs));
          data.amount = 2;
          return copies;
        });
        expect(given[1].id).toBe('mine');
        for (const { id, name, data = {}, opts } of given) {
          expect(await observer.getJob(id)).toMatchObject({ name, data, opts: { ...opts, attempts: 3 } });
        }
      });

      test('holds flows, whose jobs have their ids and parents at once', async () => {
        const { flows, names, work, afterWrite } = await setUp();
        const add = async () => [
          await flows.add(node('parent', [node('child', [node('grandchild')])])),
          ...(await flows.addBulk([node('single')])),
        ];
        await afterWrite(() => add().then(fail)).catch(ignore);
        const promised = await afterWrite(async () => {
          const [tree, single] = await add();
          expect(await names()).toEqual([]);
          const jobs = [tree.children[0].children[0].job, single.job, tree.children[0].job, tree.job];
          return jobs.map(({ name, id, parentKey }) => ({ name, id, parentKey }));
        });
        const run = [];
        work(async ({ name, id, parentKey }) => void run.push({ name, id, parentKey }));
        await until(() => run.length === 4);
        expect(run).toEqual(expect.arrayContaining(promised));
      });

      test('drops the jobs of a savepoint that rolls back, and keeps the order of any number of others', async () => {
        const { tx, queue, observer, afterWrite } = await setUp({ maxHooks: 2 });
        await afterWrite(async () => {
          await tx.run({ propagation: 'NESTED' }, () => queue.add('undone', {}).then(fail)).catch(ignore);
          await tx.run({ propagation: 'NESTED' }, () => queue.add('a', {}));
          for (const name of 'bcd') await queue.add(name, {});
        });
        expect((await observer.getJobs('wait', 0, -1, true)).map(({ name }) => name)).toEqual([...'abcd']);
      });

      test('sends at once from detach() and from a rollback hook', async () => {
        const { tx, queue, names, afterWrite } = await setUp();
        await afterWrite(async () => {
          await tx.detach(() => queue.add('detached', {}));
          tx.onRollback(() => queue.add('alert', {}));
          fail();
        }).catch(ignore);
        expect(await names()).toEqual(['alert', 'detached']);
      });

      test('sends a job that comes late only if the transaction has committed', async () => {
        const { queue, names, afterWrite } = await setUp();
        const ended = deferred();
        const late = [];
        const addLater = (name) => void late.push(ended.promise.then(() => queue.add(name, {})));
        await afterWrite(() => (addLater('undone'), fail())).catch(ignore);
        await afterWrite(() => addLater('stored'));
        ended.resolve();
        const [undone] = await Promise.allSettled(late);
        expect(undone.reason).toBeInstanceOf(TransactionEndedError);
        expect(await names()).toEqual(['stored']);
      });

      test.each([
        ['data that is not JSON', { amount: 1n }, {}],
        ['data over the size limit', { text: 'too long' }, { sizeLimit: 5 }],
        ['an integer id', {}, { jobId: '12' }],
        ['the id 0', {}, { jobId: '0' }],
        ['a reserved id', {}, { jobId: '0:a:b' }],
        ['a fraction as priority', {}, { priority: 1.5 }],
      ])('refuses %s as BullMQ does, while the transaction can still roll back', async (_, data, opts) => {
        const { queue, observer, afterWrite } = await setUp();
        const stock = await failureOf(observer.add('job', data, opts));
        const { message } = await failureOf(afterWrite(() => queue.add('job', data, opts)));
        expect(message).toBe(stock.message);
        expect(await ids()).toEqual([]);
      });

      test('keeps deduplication and schedules, and gives such jobs their final ids at the commit', async () => {
        const { queue, observer, afterWrite } = await setUp();
        const add = (on) =>
          Promise.all([
            on.add('once', {}, { deduplication: { id: 'key' } }),
            on.add('yearly', {}, { repeat: { pattern: '0 0 1 1 *' } }),
          ]);
        const stock = await add(observer);
        const held = await afterWrite(() => add(queue));
        expect(held.map(({ id }) => id)).toEqual(stock.map(({ id }) => id));
        expect(await observer.getJobCounts('wait', 'delayed')).toEqual({ wait: 1, delayed: 1 });
      });

      test('applies changes to a held job after the commit', async () => {
        const { tx, queue, observer, names, afterWrite } = await setUp();
        const { id } = await afterWrite(async () => {
          await (await queue.add('removed', {}, { delay: 60_000 })).remove();
          const job = await queue.add('kept', { step: 1 });
          await job.updateData({ step: 2 });
          await tx.run({ propagation: 'NESTED' }, () => job.remove().then(fail)).catch(ignore);
          return job;
        });
        expect([await names(), (await observer.getJob(id)).data]).toEqual([['kept'], { step: 2 }]);
      });

      test('refuses to wait for a job inside the transaction that holds it', async () => {
        const { tx, queue, options, afterWrite } = await setUp({ acquireTimeout: 60_000 });
        const events = await eventsOf(options);
        const errors = await afterWrite(async () => {
          const job = await queue.add('report', {});
          const wait = () => job.waitUntilFinished(events);
          return [await failureOf(wait()), await failureOf(tx.run({ propagation: 'REQUIRES_NEW' }, wait))];
        });
        for (const error of errors) expect(error).toBeInstanceOf(HeldJobError);
        expect(errors[0].message).toMatch(/"report" \(queue work, id [^]*transactions\.detach/);
      });

      test('limits a wait that the transaction awaits through detach()', async () => {
        const { tx, queue, options, afterWrite } = await setUp({ acquireTimeout: 1000 });
        const events = await eventsOf(options);
        const wait = (job) => tx.detach(() => job.waitUntilFinished(events));
        expect(await failureOf(afterWrite(() => queue.add('report', {}).then(wait)))).toBeInstanceOf(HeldJobError);
      });

      test('lets a hook, background work and the caller wait for the job, and tells them if it was dropped', async () => {
        const { tx, queue, options, work, afterWrite } = await setUp();
        const events = await eventsOf(options);
        work(async () => `saw ${await ids()}`);
        const results = [];
        let job;
        const wait = () => job.waitUntilFinished(events).catch((error) => error.message);
        const add = async () => {
          tx.onCommit(async () => results.push(await wait()));
          job = await queue.add('report', {});
          results.push(tx.detach(wait));
        };
        await afterWrite(() => add().then(fail)).catch(ignore);
        await afterWrite(add);
        const dropped = expect.stringContaining('will never run');
        expect(await Promise.all([...results, wait()])).toEqual([dropped, 'saw 1', 'saw 1', 'saw 1']);
      });

      test('logs a job that Redis refuses after the commit, and sends the others', async () => {
        const { queue, names, logs, afterWrite } = await setUp();
        await afterWrite(async () => {
          await queue.add('orphan', {}, { parent: { id: 'missing', queue: queue.qualifiedName } });
          await queue.add('next', {});
        });
        expect([await ids(), await names()]).toEqual([[1], ['next']]);
        expect(logs.errors).toEqual([expect.stringMatching(/"orphan".* could not be sent/)]);
      });

      test('drops and logs a job when the outcome of the commit is unknown', async () => {
        const proxy = await proxyTo(database.url);
        const { queue, names, logs, afterWrite } = await setUp({ url: proxy.url });
        const error = await failureOf(
          afterWrite(() => queue.add('receipt', {}).then(() => proxy.cutAt('COMMIT', 'after'))),
        );
        expect([error.code, await ids(), await names()]).toEqual(['COMMIT_OUTCOME_UNKNOWN', [1], []]);
        expect(logs.errors).toEqual([expect.stringMatching(/"receipt".* was dropped/)]);
      });

      test("runs a job under its request's id, whether it was held or not", async () => {
        const seen = {};
        @Processor('work')
        class Worker extends WorkerHost {
          async process({ name }) {
            seen[name] = RequestContext.id;
          }
        }
        @Controller()
        class Routes {
          @Inject(Store) store;
          @Inject(getQueueToken('work')) queue;
          @Post(':id') async create(@Param('id') id) {
            await this.queue.add(`early ${id}`, {});
            await this.store.insert(Number(id));
            await this.queue.addBulk([{ name: `held ${id}`, data: {} }]);
          }
        }
        const imports = [...(await queueModules()).imports, RequestContextModule.forRoot()];
        const { call } = await serve(
          moduleFor({ jobs: 'after-commit' }, { imports, controllers: [Routes], providers: [Worker] }),
        );
        await Promise.all(
          [1, 2].map((id) => call(`/${id}`, { method: 'POST', headers: { 'x-request-id': `r${id}` } })),
        );
        await until(() => Object.keys(seen).length === 4);
        expect(seen).toEqual({ 'early 1': 'r1', 'held 1': 'r1', 'early 2': 'r2', 'held 2': 'r2' });
      });
    },
    ({ name }) => name === 'pg',
  );
});
