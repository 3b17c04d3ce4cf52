import type { LockKey } from '../servers/session/index.js';
import { scanStatement } from '../sql/statement.js';
import {
  LockTimeoutError,
  NoTransactionError,
  TransactionEndedError,
  UnsupportedOperationError,
} from '../transaction.errors.js';
import { noteWrite } from './block.js';
import type { TransactionContext } from './context.js';
import { destinationOf } from './late-work.js';
import { checkTenant } from './tenants.js';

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
  // Such a database runs one transaction at a time, so to have begun is to have every lock.
  const { singleConnection, dialect } = lease.driver;
  if (attempt.adopted && dialect === 'mysql') {
    throw new UnsupportedOperationError(
      `${NAME} cannot release its lock at the end of an adopted transaction.\nBegin it with Transactions.run().`,
    );
  }
  // What the block does next rests on the lock, so it must not go on in another transaction.
  noteWrite(context);
  const send = singleConnection ? async () => true : connection.session.lock(key, timeout);
  if (!(await scope.execute({ statement: STATEMENT, send })))
    throw new LockTimeoutError(scope.transaction.name, timeout);
}
