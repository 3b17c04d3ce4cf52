import { describe } from '@jest/globals';
import { BullModule, getFlowProducerToken, getQueueToken } from '@nestjs/bullmq';
import { Worker } from 'bullmq';
import { freshQueue } from '../entry-points/jobs.support.js';
import { closeAfterTest } from '../support/app.js';

export const withRedis = (title, suite) =>
  (process.env.REDIS_URL ? describe : describe.skip)(`${title} (needs REDIS_URL)`, suite);

/** The modules of a fresh queue and flow producer, and a second client that tells what Redis has. */
export async function queueModules(queueOptions = {}) {
  const { options, queue: observer } = await freshQueue();
  const imports = [
    BullModule.forRoot(options),
    BullModule.registerQueue({ name: 'work', ...queueOptions }),
    BullModule.registerFlowProducer({ name: 'flows' }),
  ];
  return {
    options,
    imports,
    observer,
    names: async () => (await observer.getJobs()).map(({ name }) => name).sort(),
    work: (process) => closeAfterTest(new Worker('work', process, options)),
    async producersOf(app) {
      const [queue, flows] = [app.get(getQueueToken('work')), app.get(getFlowProducerToken('flows'))];
      await Promise.all([queue.waitUntilReady(), flows.waitUntilReady()]);
      return { queue, flows };
    },
  };
}
