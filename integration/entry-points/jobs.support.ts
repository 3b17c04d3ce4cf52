import { randomUUID } from 'node:crypto';
import { BullModule, getQueueToken } from '@nestjs/bullmq';
import { NestFactory } from '@nestjs/core';
import { Queue, QueueEvents } from 'bullmq';
import { closeAfterTest, moduleOf, recordingLogger } from '../support/app.js';

const connection = { url: process.env.REDIS_URL };

/** A queue named "work" under a prefix of its own, which is removed after the test. */
export async function freshQueue() {
  const options = { connection, prefix: `spec-${randomUUID()}` };
  const [queue, events] = [new Queue('work', options), new QueueEvents('work', options)];
  for (const emitter of [queue, events]) emitter.setMaxListeners(0);
  closeAfterTest({
    async close() {
      await queue.obliterate({ force: true });
      await Promise.all([queue.close(), events.close()]);
    },
  });
  await events.waitUntilReady();
  const run = async (data?, jobOptions?) => (await queue.add('job', data, jobOptions)).waitUntilFinished(events);
  return { options, queue, run };
}

/** Starts an application that works on a fresh queue. `run` adds a job and waits for its end. */
export async function startWorker({ imports = [], providers, logger = recordingLogger().logger }) {
  const { options, ...client } = await freshQueue();
  const root = moduleOf({
    imports: [...imports, BullModule.forRoot(options), BullModule.registerQueue({ name: 'work' })],
    providers,
  });
  const app = closeAfterTest(await NestFactory.createApplicationContext(root, { logger, abortOnError: false }));
  await app.get(getQueueToken('work')).waitUntilReady();
  return { app, ...client };
}
