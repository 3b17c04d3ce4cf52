import { Refusal } from '../../../../common/src/index.js';

/** Code waits for a job that cannot start, because a transaction holds it back or has dropped it. */
export class HeldJobError extends Refusal {
  static override readonly code = 'HELD_JOB';

  constructor(job: string, transaction: string, isDropped: boolean) {
    super(
      isDropped
        ? `The job ${job} will never run: it was added in the transaction of ${transaction}, which did not commit.`
        : `Cannot wait for the job ${job}: it is held back until the transaction of ${transaction} has committed.\n` +
            "Wait for it after that: give the handler @Transactional({ propagation: 'NOT_SUPPORTED' }), and write and " +
            'add the job inside transactions.run(). If the job needs none of the writes, add it at once with ' +
            'transactions.detach(() => queue.add(...)).',
    );
  }
}
