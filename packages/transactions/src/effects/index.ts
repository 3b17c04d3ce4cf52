import './jobs/find-queues.js';

export { AfterCommit } from './after-commit.decorator.js';
export { HeldJobError } from './jobs/held-job.error.js';
