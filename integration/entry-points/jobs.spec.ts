import { describe, expect, it } from '@jest/globals';
import {
  JOB_REF,
  OnQueueEvent,
  OnWorkerEvent,
  Processor,
  QueueEventsHost,
  QueueEventsListener,
  WorkerHost,
} from '@nestjs/bullmq';
import { Inject } from '@nestjs/common';
import { EXECUTION_SIGNAL, ExecutionModule, InjectLive, RunInExecution, UseExecution } from 'nest-execution';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeAfterTest, recordingLogger } from '../support/app.js';
import { traced } from '../support/providers.js';
import { sleep, until } from '../support/timing.js';
import { describeEntryPoint, Note, notesDatabase, WORK } from './cases.js';
import { freshQueue, startWorker } from './jobs.support.js';

const missing = process.env.REDIS_URL ? undefined : 'REDIS_URL';

describeEntryPoint({
  name: 'a BullMQ job',
  missing,
  contextType: 'job',
  async start({ imports, providers, logger }) {
    @Processor('work', { concurrency: 100 })
    class WorkProcessor extends WorkerHost {
      @Inject(WORK) private readonly work;

      process(job) {
        return this.work.handle(job.data);
      }
    }
    const { run } = await startWorker({ imports, providers: [...providers, WorkProcessor], logger });
    return (payload) => run(payload);
  },
  expectFailure: (error, cause) => expect(error.message).toMatch(cause),
});

(missing ? describe.skip : describe)(missing ? `BullMQ (needs ${missing})` : 'BullMQ', () => {
  const database = notesDatabase();

  it('rolls back each failed attempt, and has the queue try again', async () => {
    const attempts = [];
    @Processor('work')
    class Flaky extends WorkerHost {
      @InjectTransactionalRepository(Note) private readonly notes;

      async process(job) {
        const text = `attempt ${job.attemptsMade + 1}`;
        attempts.push({ before: await this.notes.count(), reason: job.failedReason });
        await this.notes.insert({ text });
        if (text === 'attempt 1') throw new Error('flaky');
        if (text === 'attempt 2') await this.notes.insert({ text });
        return text;
      }
    }
    const { run } = await startWorker({ imports: database.imports(), providers: [Flaky] });
    expect(await run({}, { attempts: 3 })).toBe('attempt 3');
    expect(attempts).toEqual([
      { before: 0 },
      { before: 0, reason: 'flaky' },
      { before: 0, reason: expect.stringContaining('duplicate key') },
    ]);
    expect(await database.stored()).toEqual(['attempt 3']);
  });

  it('takes no more jobs once the application closes, and finishes those that it has', async () => {
    @Processor('work', { concurrency: 4 })
    class Busy extends WorkerHost {
      @InjectTransactionalRepository(Note) private readonly notes;

      async process(job) {
        await sleep(50 + Math.random() * 50);
        await this.notes.insert({ text: job.id });
      }
    }
    const { app, queue } = await startWorker({ imports: database.imports(), providers: [Busy] });
    await queue.addBulk(Array.from({ length: 400 }, () => ({ name: 'job' })));
    await until(async () => (await database.stored()).length > 0);
    await app.close();
    const { waiting, completed, failed } = await queue.getJobCounts();
    expect([failed, completed]).toEqual([0, (await database.stored()).length]);
    expect(waiting).toBeGreaterThan(200);
  });

  it('gives a per-execution processor its job, its worker and a signal that cancelling fires', async () => {
    @Processor('work')
    class Cancelling extends WorkerHost {
      @Inject(JOB_REF) private readonly job;
      @Inject(EXECUTION_SIGNAL) private readonly signal;

      async process(job) {
        const before = this.signal.aborted;
        this.worker.cancelJob(job.id);
        return [this.job === job, before, this.signal.aborted];
      }
    }
    expect(await (await startWorker({ providers: [Cancelling] })).run()).toEqual([true, false, true]);
  });

  it.each(['@UseExecution', 'always', '@RunInExecution()'])(
    'opens a provider once for a singleton with %s',
    async (way) => {
      const log = [];
      const nothing = () => {};
      @Processor('work')
      class Plain extends WorkerHost {
        @(way === 'always' ? nothing : UseExecution('A'))
        @(way === '@RunInExecution()' ? RunInExecution() : nothing)
        async process() {
          log.push('job');
        }
      }
      const imports = way === 'always' ? [ExecutionModule.forRoot({ always: ['A'] })] : [];
      const { app, run } = await startWorker({ imports, providers: [Plain, traced(log, 'A')] });
      await run();
      expect(log).toEqual(['open A', 'job', 'close A']);
      expect(app.get(Plain).worker.name).toBe('work');
    },
  );

  it("runs a worker's and a queue's events in executions of their own, and logs their failures", async () => {
    const { logger, logs } = recordingLogger();
    @Processor('work')
    class Failing extends WorkerHost {
      @InjectTransactionalRepository(Note) private readonly notes;
      @Inject('A') readonly a;

      async process() {
        throw new Error('broken');
      }

      @OnWorkerEvent('failed')
      record(_job, error) {
        return this.notes.insert({ text: `worker: ${error.message}` });
      }
    }
    @QueueEventsListener('work', { lastEventId: '0' })
    class Watcher extends QueueEventsHost {
      @InjectLive('A') private readonly a;

      @OnQueueEvent('failed')
      complain({ failedReason }) {
        throw new Error(`${failedReason} in ${this.a.name}`);
      }
    }
    const { run } = await startWorker({
      imports: database.imports(),
      providers: [Failing, Watcher, traced([], 'A')],
      logger,
    });
    await expect(run()).rejects.toThrow('broken');
    await until(async () => logs.errors.length > 0 && (await database.stored()).length > 0);
    expect(await database.stored()).toEqual(['worker: broken']);
    expect(logs).toEqual({ warnings: [], errors: [expect.stringMatching(/Watcher.complain failed.*broken in A/)] });
  });

  it('refuses at start-up a per-execution listener of queue events', async () => {
    @QueueEventsListener('work')
    class Watcher extends QueueEventsHost {
      @Inject('A') readonly a;
    }
    await expect(startWorker({ providers: [Watcher, traced([], 'A')] })).rejects.toThrow(
      /Watcher is built per execution[^]*@InjectLive/,
    );
  });

  it('stores each job once when two processes share the queue and the database', async () => {
    const { options, run } = await freshQueue();
    const env = { ...process.env, DATABASE_URL: database.url, QUEUE_PREFIX: options.prefix };
    const args = ['--import', './tools/typescript/register.js', 'integration/entry-points/jobs-worker.ts'];
    const workers = [1, 2].map(() =>
      spawn(process.execPath, args, { env, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] }),
    );
    const exits = workers.map((worker) => once(worker, 'exit'));
    closeAfterTest({
      async close() {
        for (const worker of workers) worker.kill('SIGKILL');
        await Promise.all(exits);
      },
    });
    await Promise.race([Promise.all(workers.map((worker) => once(worker, 'message'))), ...exits]);
    expect(workers.map(({ exitCode }) => exitCode)).toEqual([null, null]);

    const texts = Array.from({ length: 60 }, (_, index) => `job ${index + 10}`);
    const pids = await Promise.all(texts.map((text, index) => run({ text, failures: index % 3 }, { attempts: 3 })));
    expect(await database.stored()).toEqual(texts);
    expect(new Set(pids)).toEqual(new Set(workers.map(({ pid }) => pid)));
  }, 120_000);
});
