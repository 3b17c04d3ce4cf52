import type { Lease } from '../../connection/lease.js';
import { logFailure } from '../../log.js';
import type { LocalSettings, ServerBeginOptions } from '../../server-connection.interface.js';
import { settingsQuery } from '../../servers/postgres-sql.js';
import type { PostgresConnection } from '../../servers/postgres.connection.js';
import { CommitOutcomeUnknownError, ConnectionLostError, TransactionAbortedError } from '../../transaction.errors.js';
import type { Source } from '../source.js';

/** Sends BEGIN. If that fails, the state of the connection is unknown, so it is discarded. */
export function sendBegin(lease: Lease, options: ServerBeginOptions): Promise<unknown> {
  return lease
    .run((connection) => connection.begin(options))
    .catch((error: Error) => {
      lease.abandon(error);
      throw error;
    });
}

/** For a transaction that someone else has begun. */
export async function sendSettings(lease: Lease, settings: LocalSettings | undefined): Promise<void> {
  const query = settingsQuery(settings);
  if (query) await lease.run((connection) => (connection as PostgresConnection).query(...query));
}

/** Sends COMMIT, and throws unless the database has said that the work is stored. */
export function sendCommit({ commits }: Source, lease: Lease, name: string): Promise<void> {
  commits.add(lease);
  return lease
    .run((connection) => connection.commit())
    .then(
      (isStored) => {
        commits.delete(lease);
        if (!isStored)
          throw new TransactionAbortedError(name, 'a statement sent directly on its connection', undefined);
      },
      (error: unknown) => {
        commits.delete(lease);
        const kind = lease.broken ? 'other' : lease.driver.classify(error);
        if (kind === 'conflict' || kind === 'rejected') throw error;
        throw new CommitOutcomeUnknownError(name, error instanceof ConnectionLostError ? error.cause : error);
      },
    );
}

/** Sends ROLLBACK, or else discards the connection. It never throws, so that it cannot hide the first error. */
export async function sendRollback(lease: Lease, name: string): Promise<void> {
  if (!lease.isHeld) return;
  try {
    await lease.runBriefly((connection) => connection.rollback());
  } catch (failure) {
    lease.abandon(failure as Error);
    logFailure(`Could not roll back ${name}. Its connection was discarded, which has the same effect.`, failure);
  }
}
