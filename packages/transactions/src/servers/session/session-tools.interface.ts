import type { DriverConnection } from '../../driver.interface.js';
import type { Statement } from '../../sql/statement.js';

/** What an application's own transaction has set up that a commit would end. It serves one such transaction. */
export interface LocalState {
  /** To be called ahead of each statement that `leavesLocalState`. Refuses a change that could not be put back. */
  before(connection: DriverConnection, statement: Statement, values: unknown): Promise<void>;
  /**
   * Does what COMMIT does and RELEASE SAVEPOINT does not, or throws the error of a deferred constraint. Constraints and
   * ON COMMIT DELETE ROWS cannot be ended for a part of the work alone, so they wait unless it `isOutermost`.
   */
  end(connection: DriverConnection, options: { readonly isOutermost: boolean }): Promise<void>;
}

/** The locks that one transaction takes by name. */
export interface SessionLocks {
  /** Whether `releaseAll` has anything to do. */
  readonly mayHold: boolean;
  /** To be called ahead of each statement that `usesSessionLocks`. A lock that it releases after a write stays held. */
  before(connection: DriverConnection, statement: Statement, values: unknown, hasWritten: boolean): Promise<void>;
  /** Takes a lock until the transaction ends. Gives `false`, and harms nothing, if it is not free within `timeout` ms. */
  lock(connection: DriverConnection, key: LockKey, timeout: number): Promise<boolean>;
  /** To be called after COMMIT or ROLLBACK. If it throws, the connection may still hold a lock. */
  releaseAll(connection: DriverConnection): Promise<void>;
}

/** A number and its digits name the same lock. */
export type LockKey = string | number | bigint;

/** What the engine asks of a session on one kind of server, while it has the connection's turn. */
export interface SessionTools {
  readonly LocalState: new () => LocalState;
  readonly SessionLocks: new () => SessionLocks;
  /** Whether the open transaction has written or locked anything, where the server can say. */
  hasChanged(connection: DriverConnection): Promise<boolean | undefined>;
  /** Has the server refuse writes until the current savepoint ends. Gives `false` where it cannot. */
  makeReadOnly(connection: DriverConnection): Promise<boolean>;
  /** To be called ahead of a statement that `dependsOnMode`. Refuses it if this session reads it in a worse way. */
  confirmMode(connection: DriverConnection, statement: Statement): Promise<void>;
}
