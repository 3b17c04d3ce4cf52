import type { QueryRunner } from 'typeorm';
import {
  currentContexts,
  type Engine,
  type TransactionContext,
  quote,
  scanStatement,
  type Statement,
  type Transaction,
} from '../../../transactions/src/extension.js';
import { textOf } from '../../../transactions/src/drivers/index.js';
import { AcquireTimeoutError } from '../../../transactions/src/index.js';
import { clientOf, type Connection } from '../driver/database.js';
import { knownRoute } from '../routing/engines.js';
import { howToJoin } from '../routing/join-data-source.js';
import { sourceAt, type TypeOrmSource } from '../runner/route.js';
import { dataSourceOf } from '../seams.js';
import { cancelIfBlocked, isCancellation } from './lock-waits.js';
import { warnOfPlainWrite } from './plain-warnings.js';
import { hasAsked, isCovered, PoolRequest } from './pool-request.js';
import { warnOfMissedTenant } from './tenant-warning.js';
import { wrapRunners } from './wrap-runners.js';

/** Milliseconds for which a plain read waits for the pool before it uses the connection of its own request. */
const PATIENCE = 200;

const GIVEN_UP = Symbol('given up');

interface RunnerCall {
  readonly proceed: () => Promise<unknown>;
  readonly args: unknown[];
}

/** The transactions beside which a plain call has written, and whose snapshot may lack that. */
const overtaken = new WeakSet<Transaction>();

/** Where the code that uses a plain runner stands with that runner's data source, if it is near a transaction. */
function contextOf(runner: QueryRunner): TransactionContext | undefined {
  return currentContexts()?.find(
    (context) =>
      (context.scope || context.suspended.length > 0) && sourceAt(context)?.dataSource === dataSourceOf(runner),
  );
}

function holderAt({ scope, suspended }: TransactionContext, runner: QueryRunner): Transaction | undefined {
  return [scope?.transaction, ...suspended].find(
    // The owner of an adopted transaction goes on using its runner.
    (transaction) => transaction?.holdsConnection && connectionOf(transaction).client !== clientOf(runner),
  );
}

function connectionOf({ lease }: Transaction): Connection {
  return lease.connection as Connection;
}

/** Calls `check` each time that `acquireTimeout` has passed, until the returned function is called. */
function atEachLimit({ engine: { deadlines } }: TransactionContext, check: () => void): () => void {
  const expire = (): void => {
    deadline = deadlines.start(expire);
    check();
  };
  let deadline = deadlines.start(expire);
  return () => void deadlines.cancel(deadline);
}

function fixAt(context: TransactionContext): string {
  const { dataSource } = sourceAt(context) as TypeOrmSource;
  return `${howToJoin(dataSource)} Work that must outlast a rollback can run before the first write or in Transactions.onComplete().`;
}

function starved(context: TransactionContext, { name }: Transaction, call: string): Error {
  const explanation =
    `${call} is outside the transaction of ${name}, which holds a connection of the same pool. When every ` +
    `connection is held that way, all wait for each other.\n${fixAt(context)}`;
  return new AcquireTimeoutError('a second connection', context.engine.deadlines.limit, explanation);
}

function blocked(context: TransactionContext, { name }: Transaction, call: string): Error {
  const explanation =
    `${call} is outside the transaction of ${name}, which keeps its locks until that code has finished. The ` +
    `statement was cancelled.\n${fixAt(context)}`;
  return new AcquireTimeoutError('a lock', context.engine.deadlines.limit, explanation);
}

/** Whether the transaction at `context` would give a read what any other connection would. */
function canShare({ scope }: TransactionContext): boolean {
  if (!scope || scope.hasEnded || scope.isDoomed) return false;
  const { transaction } = scope;
  return transaction.holdsConnection && transaction.writes === 0 && !overtaken.has(transaction);
}

/** Makes a call on a plain runner: `statement`, or else `connect()`. */
async function inTime(
  context: TransactionContext,
  runner: QueryRunner,
  statement: Statement | undefined,
  call: RunnerCall,
): Promise<unknown> {
  const name = (): string => `The plain call ${statement ? quote(statement.sql) : 'QueryRunner.connect()'}`;
  const request = new PoolRequest(runner);
  let starvation: Error | undefined;
  let asker: Transaction | undefined;

  const stop = atEachLimit(context, () => {
    const holder = holderAt(context, runner);
    if (!holder) return;
    if (request.isWaiting) return request.giveUp((starvation = starved(context, holder, name())));
    if (!statement || !clientOf(runner)) return;
    asker = holder;
    const { dialect } = (sourceAt(context) as TypeOrmSource).database;
    const mayLock = statement.effect !== 'read' && holder.writes > 0;
    // A transaction that cannot answer is on its way to a rollback, which frees its locks.
    cancelIfBlocked(dialect, connectionOf(holder).client, clientOf(runner), mayLock).catch(() => {});
  });
  const mayShare = statement?.isPortable === true && !runner.isTransactionActive;
  const patience = Math.min(PATIENCE, context.engine.deadlines.limit / 2);
  const share = (): unknown => canShare(context) && request.giveUp(GIVEN_UP);
  const sharing = mayShare && !hasAsked(runner) ? setInterval(share, patience) : undefined;
  try {
    return await request.during(call.proceed);
  } catch (error) {
    // Made in a timer, it has none of the caller's lines.
    if (starvation && error === starvation) Error.captureStackTrace(starvation);
    if (error !== GIVEN_UP) throw asker && isCancellation(error) ? blocked(context, asker, name()) : error;
  } finally {
    stop();
    clearInterval(sharing);
  }
  // Each call that was waiting on this runner comes here, and one that is no read asks the pool again.
  const shared = mayShare && canShare(context) ? knownRoute(context.engine as Engine)?.runner() : undefined;
  return await (shared ? shared.query(...(call.args as [string])) : inTime(context, runner, statement, call));
}

/** Keeps a plain call from waiting for ever for a connection or a lock while its own request holds one. */
export function boundPlainWaits({ dataSource, database }: TypeOrmSource): void {
  const { dialect, singleConnection } = database;
  wrapRunners(dataSource, 'waits', 'query', (runner, proceed, args) => {
    warnOfMissedTenant(runner, textOf(args[0]) ?? '');
    const context = contextOf(runner);
    if (!context) return proceed();
    const statement = scanStatement(textOf(args[0]) ?? '', dialect);
    if (context.scope && statement.effect !== 'read') overtaken.add(context.scope.transaction);
    if (statement.effect === 'write' && !statement.control) warnOfPlainWrite(context, runner, statement.sql);
    return singleConnection ? proceed() : inTime(context, runner, statement, { proceed, args });
  });
  if (singleConnection) return;
  wrapRunners(dataSource, 'waits', 'connect', (runner, proceed, args) => {
    const context = isCovered(runner) ? undefined : contextOf(runner);
    return context ? inTime(context, runner, undefined, { proceed, args }) : proceed();
  });
}
