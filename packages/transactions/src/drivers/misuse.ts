import { NoTransactionError, quote, UnsupportedOperationError } from '../transaction.errors.js';
import type { Dialect, Statement } from '../sql/statement.js';
import type { View } from './view.js';

const WRAP =
  "To make a transaction by hand, send each of its commands alone, on one client from the pool's connect() or " +
  "getConnection(). If a library's transaction method sent it, pass the library's client through transactional().";
const MIGRATE =
  'If a migration tool sent it, run that tool in a Propagation.NOT_SUPPORTED block, or give it a pool of its own in ' +
  'place of the TransactionalPool.';
const CONFIGURE = "A setting for every connection belongs in the configuration of the module's pool.";

/** The error for a statement that would seem to work where each statement may have another connection, and would not. */
export function misuseOf(statement: Statement, server: Dialect, view: View): Error | undefined {
  const { sql, needsSession, sessionLock, effect } = statement;
  if ((needsSession || sessionLock === 'takes') && outlivesItsSession(statement, view)) {
    return new UnsupportedOperationError(
      `Cannot run ${quote(sql)}: it needs one lasting session, and here the next statement may have another.\n` +
        'Outside a transaction, use a client that is borrowed from the pool or a query runner. Or give this code, or ' +
        'the migration tool that runs it, a pool of its own.',
    );
  }
  // It would set up the next transaction on that connection, which may be another request's.
  if (server === 'mysql' && effect === 'write' && /^\s*set\s+transaction\b/i.test(sql)) {
    return new UnsupportedOperationError(
      `Cannot run ${quote(sql)}: the options of a transaction are set where it is declared.\n${WRAP}`,
    );
  }
  return undefined;
}

/** A transaction has one session, so it can use a cursor and release a lock. It cannot hear a notification. */
function outlivesItsSession({ sql, needsSession }: Statement, { context, engine }: View): boolean {
  if (context.scope?.hasEnded === false) return needsSession && /\b(?:un)?listen\b/i.test(sql);
  // An existing application ran the same risk on the driver's own pool.
  return !engine.policy.readsAsAutocommit;
}

/** Adds to a refusal of this statement, whose sender may be a tool that cannot take the usual advice. */
export function advised<T>(statement: Statement, sent: Promise<T>): Promise<T> {
  const advice = adviceFor(statement);
  return advice ? sent.catch((error: unknown) => rethrowWith(advice, error)) : sent;
}

function adviceFor({ sql, control, effect }: Statement): string | undefined {
  if (control === 'explicit') return WRAP;
  if (effect !== 'write') return undefined;
  if (/^\s*(?:create|alter|drop)\b/i.test(sql)) return MIGRATE;
  return /^\s*set\s+(?!local\b)/i.test(sql) ? CONFIGURE : undefined;
}

function rethrowWith(advice: string, error: unknown): never {
  if (error instanceof NoTransactionError || error instanceof UnsupportedOperationError) {
    const { message, stack } = error;
    if (!message.includes(advice)) {
      error.message = `${message}\n${advice}`;
      error.stack = stack?.replace(message, () => error.message);
    }
  }
  throw error;
}
