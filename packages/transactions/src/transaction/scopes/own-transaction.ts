import type { Send } from '../../connection/lease.js';
import type { ServerConnection } from '../../server-connection.interface.js';
import { type LocalState, type SessionTools, sessionToolsFor } from '../../servers/session/index.js';
import type { Statement, TransactionModes } from '../../sql/statement.js';
import { DEFAULT_POLICY } from '../policy.js';
import { Savepoint } from './savepoint.js';
import type { Scope } from './scope.js';
import type { OwnModes } from '../source.js';
import type { Transaction } from '../transaction.js';

/**
 * A transaction that the application makes itself, inside ours. While nothing else has been written it is a real one,
 * and it really ends unless it writes. Otherwise its work stays in ours, and it only ends what a COMMIT would end.
 */
export class OwnTransaction extends Savepoint<Transaction> {
  #localState: LocalState | undefined;
  /** Whether it is a savepoint that the server cannot make read-only, and that is therefore never kept. */
  #isUnguarded = false;
  /** The savepoint from which it has been read-only, if it began as a transaction that could write. */
  #readOnlyFrom: string | undefined;

  /** The innermost one that `scope` is, or is in. */
  static around(scope: Scope<Transaction> | undefined): OwnTransaction | undefined {
    let current = scope;
    while (current && !(current instanceof OwnTransaction)) current = current.parent;
    return current;
  }

  /** Without `mayEnd`, the transaction around it must stay one from its first statement to its last. */
  constructor(
    outer: Scope<Transaction>,
    name: string,
    private modes: OwnModes,
    private readonly mayEnd: boolean,
  ) {
    super(outer, name);
    // Where it is certain to be refused, its work does not start.
    if (!this.transaction.connection.footprint.isWithin('attempts') && !outer.isLent) this.#requireLevel();
  }

  /** Hears of a SET TRANSACTION in it. Ahead of any other statement, its modes go into the BEGIN. */
  amend(modes: TransactionModes): void {
    if (this.isOpen || this.isLent) return;
    const named = Object.entries(modes).filter(([, value]) => value !== undefined);
    this.modes = { ...this.modes, ...Object.fromEntries(named) };
  }

  /** Gives what sends a SET TRANSACTION READ ONLY. Only the release of a savepoint can lift that again. */
  followReadOnly<T>(send: Send<T>): Send<T> {
    return async (connection, lease) => {
      if (this.isFirst && !this.modes.readOnly && !this.#readOnlyFrom) {
        this.#readOnlyFrom = this.transaction.connection.nextSavepoint();
        await connection.savepoint('create', this.#readOnlyFrom);
      }
      return await send(connection, lease);
    };
  }

  /** Hears of a statement that sets up something which must end with it, and gives what sends that statement. */
  follow<T>(statement: Statement, values: unknown, send: Send<T>): Send<T> {
    return async (connection, lease) => {
      await this.#stateOn(connection).before(connection, statement, values);
      return await send(connection, lease);
    };
  }

  override async open(sql: string): Promise<void> {
    await super.open(sql);
    if (!this.modes.readOnly || this.isFirst || !this.isOpen || this.isDoomed) return;
    const { lease } = this.transaction;
    this.#isUnguarded = !(await lease.runBriefly((connection) => this.#toolsOn(connection).makeReadOnly(connection)));
  }

  protected override async modesAsFirst(): Promise<OwnModes | undefined> {
    const { outer, transaction, modes } = this;
    const canEnd = this.mayEnd && transaction.mayEndEarly;
    // Reads that have begun the transaction need no more of it.
    if (canEnd && outer.isTopLevel && transaction.phase === 'open' && !transaction.options.readOnly) {
      await transaction.endIfUnchanged('reads').catch((error: unknown) => {
        outer.failAll(this.name, error);
        throw error;
      });
    }
    if (outer.canBeginAnew && (canEnd || !modes.readOnly)) return modes;
    // This code was written for a transaction at the server's level.
    if (!modes.isolation) transaction.isolation.policy = DEFAULT_POLICY;
    this.#requireLevel();
    return undefined;
  }

  protected override async keep(): Promise<boolean> {
    const { outer, transaction } = this;
    if (this.#isUnguarded) return await this.undo().then(() => false);
    const from = this.#readOnlyFrom;
    if (from) await transaction.lease.runBriefly((connection) => connection.savepoint('release', from));
    // A read-only transaction cannot be made writable again, so it ends whatever it has locked.
    if (this.isFirst && this.modes.readOnly) await transaction.restart('committed', true);
    else if (this.isFirst && this.mayEnd && transaction.mayEndEarly) await transaction.endIfUnchanged('attempts');
    if (transaction.phase === 'not-begun') return false;

    outer.refuseIfDoomed(this.name);
    if (this.#localState || transaction.connection.footprint.hasWritten) {
      const isOutermost = !transaction.attempt.isOwn && !OwnTransaction.around(outer);
      await transaction.lease.run((connection) => this.#stateOn(connection).end(connection, { isOutermost }));
    }
    return await super.keep();
  }

  #requireLevel(): void {
    const { transaction, modes, name } = this;
    if (modes.isolation) transaction.isolation.require(modes.isolation, () => transaction.lease.driver, name);
  }

  #toolsOn(connection: ServerConnection): SessionTools {
    return sessionToolsFor(this.transaction.lease.driver.dialect, connection);
  }

  #stateOn(connection: ServerConnection): LocalState {
    return (this.#localState ??= new (this.#toolsOn(connection).LocalState)());
  }
}
