import { randomUUID } from 'node:crypto';
import { currentRequestId, JOB_REQUEST_ID, type Method } from '../../../../common/src/index.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import type { Transaction } from '../../transaction/transaction.js';
import type { Job, JobClass, JobOptions, JobRequest } from './bullmq.interface.js';
import { Hold } from './hold.js';

/** The methods of a job that change it in Redis, where a held job is not yet. */
const CHANGES = [
  'changeDelay',
  'changePriority',
  'clearLogs',
  'log',
  'promote',
  'remove',
  'removeChildDependency',
  'removeDeduplicationKey',
  'removeUnprocessedChildren',
  'updateData',
  'updateProgress',
];

/** A job that the caller gets now, and what BullMQ is asked for after the commit. */
export interface Draft<Request> {
  readonly job: Job;
  readonly request: Request;
}

/** Adds the id of the current request. A job that repeats outlives its request, so it gets none. */
export function withRequestId(opts: JobOptions | undefined): JobOptions | undefined {
  const id = opts?.repeat ? undefined : currentRequestId();
  return id === undefined ? opts : { [JOB_REQUEST_ID]: id, ...opts };
}

/** Makes a job without Redis, and refuses now what BullMQ would refuse after the commit. */
export function draftJob<Request extends JobRequest>(
  JobType: JobClass,
  queue: object,
  given: Request,
  inherited: JobOptions | undefined,
): Draft<Request> {
  // Redis would count the id up. That of a job that repeats is part of its schedule's key, and has to stay as it is.
  const opts = given.opts?.repeat ? { ...given.opts } : { ...given.opts, jobId: given.opts?.jobId || randomUUID() };
  const job = new JobType(
    queue,
    given.name,
    given.data,
    { ...inherited, ...opts },
    opts.repeat ? undefined : opts.jobId,
  );
  const json = job.asJSON();
  if (!opts.repeat) job.validateOptions?.(json);
  // The caller may change its object before the commit.
  return { job, request: { ...given, data: JSON.parse(json.data), opts } };
}

/** Calls `send` after the commit. It gives the real jobs, in the order of `jobs`, which then take on their state. */
export function holdJobs(
  scopes: readonly Scope<Transaction>[],
  jobs: readonly Job[],
  send: () => Promise<Job[]>,
): void {
  if (jobs.length === 0) return;
  const [{ name, id, queueName }] = jobs;
  const others = jobs.length > 1 ? ` and ${jobs.length - 1} more` : '';
  const hold = new Hold(scopes, `"${name}" (queue ${queueName}${id ? `, id ${id}` : ''})${others}`, async () => {
    const real = await send();
    jobs.forEach((job, index) => Object.assign(job, real[index]));
  });
  for (const job of jobs) {
    override(job, 'waitUntilFinished', (call) => hold.sent().then(call));
    for (const method of CHANGES) {
      override(job, method, async (call) => (hold.isUndecided ? hold.followWith(call) : await hold.sent().then(call)));
    }
  }
}

/** The method is not enumerable, so the job is serialized as it was. */
function override(job: Job, method: string, around: (call: () => Promise<unknown>) => Promise<unknown>): void {
  const original = Reflect.get(job, method) as Method | undefined;
  const value = (...args: unknown[]): unknown => around(async () => original?.apply(job, args));
  if (original) Object.defineProperty(job, method, { value, writable: true, configurable: true });
}
