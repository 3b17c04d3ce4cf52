import type { Send } from '../../connection/lease.js';
import type { TransactionDriver } from '../../driver.interface.js';
import type { Statement } from '../../sql/statement.js';

/** One statement on its way to the database. */
export interface QueuedStatement<T> {
  readonly statement: Statement;
  /** The parameters that `send` passes along. */
  readonly values?: unknown;
  readonly send: Send<T>;
  /** Which pool it may use while the transaction has not begun, if any. */
  readonly early?: 'primary' | 'replica';
  /** Whether its failure undoes only itself. */
  readonly failsAlone?: boolean;
  /** For a read that others may be waiting for: runs it if its scope ends before its turn. */
  readonly elsewhere?: () => Promise<T>;
}

/** A database's error is made where its answer is read. Called from a `catch`, this leads its stack to who awaits. */
export function traceToCaller(error: unknown, driver: TransactionDriver): void {
  const kind = driver.classify(error);
  if ((kind === 'rejected' || kind === 'conflict') && Object.isExtensible(error)) {
    Error.captureStackTrace(error as object, traceToCaller);
  }
}
