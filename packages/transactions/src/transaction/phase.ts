import type { TransactionOutcome } from '../options/transaction-options.interface.js';

/** Where a transaction is in its life. */
export type Phase =
  /** The database knows nothing of it. Plain reads run on the pool. */
  | 'not-begun'
  /** It waits for a connection. */
  | 'beginning'
  | 'open'
  /** The database's transaction is being ended, and the work goes on without one. */
  | 'restarting'
  | 'committing'
  | 'rolling-back'
  | TransactionOutcome;

/** The phases that can follow each phase. */
export const MOVES: Readonly<Record<Phase, readonly Phase[]>> = {
  'not-begun': ['beginning', 'committed', 'unknown', 'rolling-back'],
  beginning: ['open', 'not-begun', 'rolling-back'],
  open: ['committing', 'restarting', 'rolling-back'],
  restarting: ['not-begun', 'rolling-back'],
  committing: ['committed', 'unknown', 'rolling-back'],
  'rolling-back': ['rolled-back'],
  committed: [],
  'rolled-back': [],
  unknown: [],
};

export function isFinal(phase: Phase): phase is TransactionOutcome {
  return phase === 'committed' || phase === 'rolled-back' || phase === 'unknown';
}

/** Gives `to`, unless the table forbids the move, which would be a fault of the engine. */
export function move(from: Phase, to: Phase): Phase {
  if (MOVES[from].includes(to)) return to;
  throw new Error(
    `A transaction cannot go from ${from} to ${to}. This is a fault of nest-execution; please report it.`,
  );
}
