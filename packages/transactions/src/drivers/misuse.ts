import { NoTransactionError, quote, UnsupportedOperationError } from '../transaction.errors.js';
import type { Statement } from '../sql/statement.js';
import type { View } from './blocks.js';

const REAL_POOL = 'a pool of its own in place of the TransactionalPool';
const WRAP =
  "If a library's transaction method sent it, pass the client through transactional(), from nest-execution/prisma, " +
  `/drizzle, /kysely or /knex. A migration tool needs ${REAL_POOL}.`;
const MIGRATE = `If a migration tool sent it, give that tool ${REAL_POOL}.`;
const CONFIGURE = "A setting for every connection belongs in the configuration of the module's pool.";

/** Refuses a statement that would seem to work on a stand-in pool, and would not. */
export function refuseMisuse({ sql, needsSession, sessionLock, effect }: Statement, dialect: string, view: View): void {
  // Outside a transaction, the statement that would release a lock goes to another connection.
  if (needsSession || (sessionLock === 'takes' && view.context.scope?.hasEnded !== false)) {
    throw new UnsupportedOperationError(
      `Cannot run ${quote(sql)}: it needs one lasting session, and a client of a TransactionalPool is not one.\n` +
        `Give this code, or the migration tool that runs it, ${REAL_POOL}.`,
    );
  }
  // It would set up the next transaction on that connection, which may be another request's.
  if (dialect === 'mysql' && effect === 'write' && /^\s*set\s+transaction\b/i.test(sql)) {
    throw new UnsupportedOperationError(
      `Cannot run ${quote(sql)}: the options of a transaction are set where it is declared.\n${WRAP}`,
    );
  }
}

/** What to add to a refusal of this statement, whose sender may be a tool that cannot take the usual advice. */
export function adviceFor({ sql, control, effect }: Statement): string | undefined {
  if (control === 'explicit') return WRAP;
  if (effect !== 'write') return undefined;
  if (/^\s*(?:create|alter|drop)\b/i.test(sql)) return MIGRATE;
  return /^\s*set\s+(?!local\b)/i.test(sql) ? CONFIGURE : undefined;
}

export function rethrowWith(advice: string, error: unknown): never {
  if (error instanceof NoTransactionError || error instanceof UnsupportedOperationError) {
    const { message, stack } = error;
    if (!message.includes(advice)) {
      error.message = `${message}\n${advice}`;
      error.stack = stack?.replace(message, () => error.message);
    }
  }
  throw error;
}
