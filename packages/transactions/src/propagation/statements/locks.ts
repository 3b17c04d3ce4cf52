import type { Send } from '../../connection/lease.js';
import type { LockKey } from '../../servers/session/index.js';
import { scanStatement } from '../../sql/statement.js';
import {
  LockTimeoutError,
  NoTransactionError,
  PropagationError,
  TransactionEndedError,
  UnsupportedOperationError,
} from '../../transaction.errors.js';
import type { Scope } from '../../transaction/scopes/scope.js';
import type { Transaction } from '../../transaction/transaction.js';
import { noteWrite } from '../blocks/block.js';
import type { TransactionContext } from '../context.js';
import { destinationOf } from '../blocks/late-work.js';
import { checkTenant } from '../tenants.js';

const NAME = 'Transactions.lock()';

/** What the lock counts as in the queue, and what errors show of it. */
const STATEMENT = { ...scanStatement(`SELECT 1 /* ${NAME} */`, 'postgres'), isPortable: false, locks: true };

/** Takes a lock that lasts until the transaction at `caller` ends. */
export async function takeLock(caller: TransactionContext, key: LockKey, timeout: number): Promise<void> {
  const { engine } = caller;
  if (!caller.scope) throw new NoTransactionError(NAME, engine.dataSource, engine.options);
  const { context } = caller.scope.hasEnded ? destinationOf(caller, NAME, false) : { context: caller };
  const { scope } = context;
  if (!scope) throw new TransactionEndedError(caller.scope.name, NAME);
  if (engine.options.tenant) checkTenant(context);
  const { connection, attempt, lease } = scope.transaction;
  const { singleConnection, dialect } = lease.driver;
  if (attempt.adopted && dialect === 'mysql') {
    throw new UnsupportedOperationError(
      `${NAME} cannot release its lock at the end of an adopted transaction.\nBegin it with Transactions.run().`,
    );
  }
  if (hasOldSnapshot(scope.transaction) && context.statementOptions.begin !== 'first-statement')
    await renewSnapshot(scope);
  // What the block does next rests on the lock, so it must not go on in another transaction.
  noteWrite(context);
  const send: Send<boolean> = async (held, current) => {
    // Such a database runs one transaction at a time, so to have begun is to have every lock.
    if (singleConnection) return true;
    if (!connection.session.holds(key) && hasOldSnapshot(scope.transaction)) throw uselessLock(scope.transaction.name);
    return await connection.session.lock(held, current, key, timeout);
  };
  if (!(await scope.execute({ statement: STATEMENT, send })))
    throw new LockTimeoutError(scope.transaction.name, timeout);
}

/** Whether reads behind the lock would miss what its last holder stored. PostgreSQL's snapshot precedes even the wait. */
function hasOldSnapshot({ isolation, connection, lease }: Transaction): boolean {
  return isolation.current === 'REPEATABLE READ' && (lease.driver.dialect !== 'mysql' || connection.footprint.hasRead);
}

/** Ends a transaction that has only read, unless its snapshot was asked for. */
async function renewSnapshot(scope: Scope<Transaction>): Promise<void> {
  const { transaction } = scope;
  if (!scope.isTopLevel || !transaction.mayEndEarly) return;
  await scope.takeTurn();
  try {
    if (!scope.isDoomed) await transaction.endIfUnchanged('reads');
  } catch (error) {
    scope.fail(NAME, error);
    throw error;
  } finally {
    scope.returnTurn();
  }
}

function uselessLock(transaction: string): Error {
  return new PropagationError(
    `${NAME} would protect nothing here. The transaction of ${transaction} runs at REPEATABLE READ and already has ` +
      'its snapshot, so it would not see what the last holder of the lock has stored.\n' +
      "Set isolation: 'READ COMMITTED'. On MySQL and MariaDB it is also enough to take the lock before the first read.",
  );
}
