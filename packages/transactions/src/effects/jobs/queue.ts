import type { JobRequest, Queue } from './bullmq.interface.js';
import { draftJob, holdJobs, withRequestId } from './held-jobs.js';
import { scopesHoldingJobs } from './hold.js';

/** The `add` and `addBulk` of a queue whose jobs wait for the commit. */
export function holdingQueue(queue: Queue): Pick<Queue, 'add' | 'addBulk'> {
  const add = queue.add.bind(queue);
  const addBulk = queue.addBulk.bind(queue);
  const draft = (request: JobRequest) => draftJob(queue.Job, queue, request, queue.defaultJobOptions);
  return {
    async add(name, data, given) {
      const opts = withRequestId(given);
      const scopes = scopesHoldingJobs();
      if (scopes.length === 0) return await add(name, data, opts);
      // Only this method refuses such an id, and it does so before it turns to Redis.
      if (!opts?.repeat && /^0(:|$)/.test(opts?.jobId ?? '')) return await add(name, data, opts);
      const { job, request } = draft({ name, data, opts });
      holdJobs(scopes, [job], async () => [await add(name, request.data, request.opts)]);
      return job;
    },

    async addBulk(given) {
      const requests = given.map((request) => ({ ...request, opts: withRequestId(request.opts) }));
      const scopes = scopesHoldingJobs();
      if (scopes.length === 0) return await addBulk(requests);
      const drafts = requests.map(draft);
      const jobs = drafts.map(({ job }) => job);
      holdJobs(scopes, jobs, () => addBulk(drafts.map(({ request }) => request)));
      return [...jobs];
    },
  };
}
