/** By kind: what would change, and what to do about it. */
export const ADVICE = {
  'write-then-error': {
    change: 'It wrote and then threw. The write would be undone.',
    fix: 'If the write must stay, list the error in commitOn, or write in a Propagation.REQUIRES_NEW block.',
  },
  'caught-statement-error': {
    change: 'A statement failed and the handler went on.',
    fix: "Keep onStatementError: 'continue', which undoes only that statement. A deadlock still ends the transaction.",
  },
  'late-write': {
    change:
      'It wrote after the handler had ended. That would run by itself after a commit, and be refused after a rollback.',
    fix: 'Await the work, or start it with Transactions.detach() if it depends on no outcome.',
  },
  'long-hold': {
    change:
      'Its transaction would keep a connection, and the rows that it has written locked, for longer than idleWarning.',
    fix: 'Make slow calls before the first write or in Transactions.onCommit(), or give the handler Propagation.NOT_SUPPORTED.',
  },
  'second-connection': {
    change:
      'It used a query runner of its own. That would stay outside the transaction, on a second connection, and could ' +
      'neither see nor change the rows that the handler has written.',
    fix: 'Use dataSource.transaction() or dataSource.manager in place of createQueryRunner().',
  },
  'reply-before-commit': {
    change: 'It wrote and replies by itself, as through @Res(), so its reply would leave before the commit.',
    fix: 'Return the reply, with @Res({ passthrough: true }) for headers and cookies.',
  },
  'cannot-run-in-transaction': {
    change: 'It sent a statement that cannot run in a transaction, which would fail.',
    fix: 'Run it in a Propagation.NOT_SUPPORTED block. In place of BEGIN and COMMIT, use dataSource.transaction().',
  },
  'stream-after-write': {
    change:
      'It streamed rows after a write. The stream would use the connection of the transaction, so other statements ' +
      'would wait for its end, and it could not outlast the handler.',
    fix: 'Open the stream before the first write or in Transactions.detach(), or put @HoldExecution() on a handler that answers with it.',
  },
  'stricter-isolation': {
    change: 'It asked for a stricter isolation level after its transaction would have begun, which would fail.',
    fix: 'Ask for that level with @Transactional({ isolation }) on the handler.',
  },
} as const;

/** What a rehearsal can find. */
export type RehearsalKind = keyof typeof ADVICE;

/** One way in which one handler would behave differently in a transaction. */
export interface RehearsalFinding {
  /** As in `OrdersController.create`. */
  readonly handler: string;
  readonly kind: RehearsalKind;
  /** In how many runs of the handler it was seen. */
  readonly count: number;
  /** The line of the application that made the call, the first time. */
  readonly callSite: string;
  /** The statement, without its parameters. */
  readonly statement: string;
  /** What would change. */
  readonly change: string;
  /** What to do about it. */
  readonly fix: string;
}
