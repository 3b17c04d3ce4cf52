interface Advice {
  /** Whether it keeps a handler off the recommended list. Where it does not, a run may still show that it should. */
  readonly isHazard: boolean;
  readonly change: string;
  readonly fix: string;
}

/** By kind: what would change, and what to do about it. */
export const ADVICE = {
  mutex: {
    isHazard: true,
    change:
      'It seems to read and write under a lock of its own. That lock would be released before the commit, so the ' +
      'next holder would read the old row, and an update would be lost.',
    fix:
      'Take the lock with Transactions.lock(key), which lasts until the commit, or read with FOR UPDATE. Do so wherever ' +
      'the old lock is used, and put @Transactional() on the method that takes it, so that every caller has a transaction.',
  },
  'lock-order': {
    isHazard: true,
    change:
      'It would keep its rows locked until it ends, and the same rows are locked in another order too. On MySQL an ' +
      'insert shares a lock on its parent row. Requests that meet would deadlock.',
    fix: 'Write rows in one order everywhere, a parent before its children, or begin with Transactions.lock(key).',
  },
  'event-after-write': {
    isHazard: true,
    change:
      'It sent an event, a job or a message after a write. The receiver could look for the row before the commit.',
    fix:
      'Send it in Transactions.onCommit(), or put @AfterCommit() on the listener. A BullMQ job waits for the commit ' +
      'by itself: if that is all, and the handler does not wait for the job, add the handler to the list.',
  },
  'waits-for-other-work': {
    isHazard: true,
    change:
      'It wrote, and then waited for other work that uses those rows. That work would not see them, so it would wait in vain.',
    fix: 'Write those rows in a Propagation.REQUIRES_NEW block, or leave the handler without a transaction.',
  },
  'http-after-write': {
    isHazard: true,
    change:
      'It made an HTTP call after a write. Its rows would stay locked meanwhile, the other side could not see them, ' +
      'and a rollback would not undo the call.',
    fix: 'Make the call before the first write, or in Transactions.onCommit().',
  },
  'frozen-clock': {
    isHazard: true,
    change:
      "It used the database's clock some time after a write. In a transaction, now() and a default such as that of " +
      'createdAt stay at the time of the first write.',
    fix: 'Use clock_timestamp() in the query or the default, or pass the time as a parameter.',
  },
  'own-transaction': {
    isHazard: true,
    change:
      "A transaction of its own would become a part of the handler's, and lose its meaning: it would share a " +
      'snapshot or an isolation level with other statements, or undo a write that was made beside it.',
    fix: 'Run that transaction, or the write beside it, in a Propagation.REQUIRES_NEW block.',
  },
  'stricter-isolation': {
    isHazard: true,
    change: 'It asked for a stricter isolation level after its transaction would have begun, which would fail.',
    fix: 'Ask for that level with @Transactional({ isolation }) on the handler.',
  },
  'cannot-run-in-transaction': {
    isHazard: true,
    change: 'It sent a statement that cannot run in a transaction, which would fail.',
    fix: "Run it in a Propagation.NOT_SUPPORTED block. In place of BEGIN on a pool, use the library's transaction method.",
  },
  'long-hold': {
    isHazard: true,
    change:
      'Its transaction would keep a connection, and the rows that it has written locked, for longer than idleWarning.',
    fix: 'Make slow calls before the first write or in Transactions.onCommit(), or give the handler Propagation.NOT_SUPPORTED.',
  },
  'reply-before-commit': {
    isHazard: true,
    change: 'It wrote and replies by itself, as through @Res(), so its reply would leave before the commit.',
    fix: 'Return the reply, with @Res({ passthrough: true }) for headers and cookies.',
  },
  'stream-after-write': {
    isHazard: true,
    change:
      'It streamed rows after a write. The stream would use the connection of the transaction, so other statements ' +
      'would wait for its end, and it could not outlast the handler.',
    fix: 'Open the stream before the first write or in Transactions.detach(), or put @HoldExecution() on a handler that answers with it.',
  },
  'second-connection': {
    isHazard: false,
    change:
      'It used a query runner or a pool of its own, which would stay outside the transaction and commit by itself. ' +
      'That is a hazard where it needs rows that the handler has written: it would miss them, or wait for their locks.',
    fix: 'Use the TransactionalPool, or dataSource.transaction() or dataSource.manager in place of createQueryRunner().',
  },
  'caught-statement-error': {
    isHazard: false,
    change:
      "A statement failed and the handler went on. With onStatementError: 'continue' only that statement is undone. " +
      "It is a hazard with 'abort', and for a deadlock or a serialization failure, which end the transaction.",
    fix: "Keep onStatementError: 'continue'. In place of a loop that tries again, use @Transactional({ retry }).",
  },
  'write-then-error': {
    isHazard: false,
    change: 'It wrote and then threw. The write would be undone.',
    fix: 'If the write must stay, list the error in commitOn, or write in a Propagation.REQUIRES_NEW block.',
  },
  'late-write': {
    isHazard: false,
    change:
      'It wrote after the handler had ended. That would run by itself after a commit, and be refused after a rollback.',
    fix: 'Await the work, or start it with Transactions.detach() if it depends on no outcome.',
  },
} as const satisfies Record<string, Advice>;

/** What a rehearsal can find. */
export type RehearsalKind = keyof typeof ADVICE;

/** One way in which one handler would behave differently in a transaction. */
export interface RehearsalFinding {
  /** As in `OrdersController.create`. */
  readonly handler: string;
  readonly kind: RehearsalKind;
  /** Whether it keeps the handler off the recommended list. */
  readonly isHazard: boolean;
  /** In how many runs of the handler it was seen. */
  readonly count: number;
  /** The line of the application that made the call. */
  readonly callSite: string;
  /** The statement, without its parameters, or the call. */
  readonly statement: string;
  /** What would change. */
  readonly change: string;
  /** What to do about it. */
  readonly fix: string;
}
