import { describe, expect, it } from '@jest/globals';
import { Processor, WorkerHost } from '@nestjs/bullmq';
import { Injectable, Scope } from '@nestjs/common';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { RequestContext } from 'nest-execution/context';
import { startWorker } from '../entry-points/jobs.support.js';
import { standalone } from '../support/app.js';
import { sleep, until } from '../support/timing.js';
import { context, contextModule, insideContext, look } from './support.js';

/** Notes the context, and leaves a value in it. */
async function work(seen) {
  await sleep(5);
  seen.push(look());
  RequestContext.set('user', 'left behind');
}

function expectEachItsOwn(seen) {
  expect(seen).toEqual(seen.map(({ id }) => context('job', id)));
  expect(new Set(seen.map(({ id }) => id)).size).toBe(seen.length);
}

(process.env.REDIS_URL ? describe : describe.skip)('the context of a BullMQ job (needs REDIS_URL)', () => {
  async function start(scope, options?) {
    const seen = [];
    @Processor({ name: 'work', scope }, { concurrency: 5 })
    class Plain extends WorkerHost {
      async process(job) {
        await work(seen);
        if (job.attemptsMade === 0) throw new Error('again');
      }
    }
    const { module, hooks } = contextModule(options);
    const { run } = await insideContext(() => startWorker({ imports: [module], providers: [Plain] }));
    return { run, seen, hooks };
  }

  it.each([
    ['singleton', Scope.DEFAULT],
    ['request-scoped', Scope.REQUEST],
  ])('is new for each attempt on a %s processor, and takes nothing from the code that queued it', async (_, scope) => {
    const { run, seen, hooks } = await start(scope);
    await insideContext(() => Promise.all(Array.from({ length: 10 }, () => run({}, { attempts: 2 }))));
    expect(seen).toHaveLength(20);
    expectEachItsOwn(seen);
    expect(hooks.teardown.sort()).toEqual(seen.map(({ id }) => id).sort());
  });

  it('shows setup the job, and fails the attempt with its error', async () => {
    const setup = (_, { args: [job] }) => Promise.reject(new Error(`no tenant ${job.data.tenant}`));
    const { run, seen } = await start(Scope.DEFAULT, { setup });
    await expect(run({ tenant: 'acme' })).rejects.toThrow('no tenant acme');
    expect(seen).toEqual([]);
  });
});

describe('the context of a tick', () => {
  async function start(Scheduled, options?) {
    const seen = [];
    @Injectable()
    class Ticker {
      @Scheduled
      tick() {
        return work(seen);
      }
    }
    const { module, hooks } = contextModule(options);
    const metadata = { imports: [module, ScheduleModule.forRoot()], providers: [Ticker] };
    return { ...(await insideContext(() => standalone(metadata))), seen, hooks };
  }

  it.each([
    ['@Cron', Cron('* * * * * *'), 2],
    ['@Interval', Interval(2), 5],
    ['@Timeout', Timeout(1), 1],
  ])('is new each time under %s, and takes nothing from start-up', async (_, Scheduled, ticks) => {
    const { seen, hooks } = await start(Scheduled);
    await until(() => hooks.teardown.length >= ticks);
    expect(seen.map(({ id }) => id)).toEqual(expect.arrayContaining(hooks.teardown));
    expectEachItsOwn(seen);
  });

  it("skips the tick and logs setup's error", async () => {
    const setup = () => Promise.reject(new Error('refused'));
    const { app, seen, logs } = await start(Cron('0 0 1 1 *', { name: 'yearly' }), { setup });
    await app.get(SchedulerRegistry).getCronJob('yearly').fireOnTick();
    await until(() => logs.errors.length > 0);
    expect([seen, logs.errors]).toEqual([[], [expect.stringContaining('refused')]]);
  });
});
