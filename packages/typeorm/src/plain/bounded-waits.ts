import type { DataSource, QueryRunner } from 'typeorm';
import {
  currentPlaces,
  type Engine,
  type Place,
  quote,
  scanStatement,
  type Statement,
  type Transaction,
} from '../../../transactions/src/extension.js';
import { AcquireTimeoutError } from '../../../transactions/src/index.js';
import { clientOf, type Connection } from '../driver/database.js';
import { knownRoute } from '../routing/engines.js';
import { sourceAt, type TypeOrmSource } from '../runner/route.js';
import { dataSourceOf } from '../seams.js';
import { cancelIfBlocked, isCancellation } from './lock-waits.js';
import { warnOfPlainWrite } from './plain-warnings.js';
import { wrapRunners } from './wrap-runners.js';

/** Milliseconds for which a plain read waits for the pool before it uses the connection of its own request. */
const PATIENCE = 200;

const FIX =
  'Use a transactional repository for it, or set forRoot({ joinDataSource: true }) and leave out createQueryRunner(). ' +
  'Work that must outlast a rollback can run before the first write or in Transactions.onComplete().';

const GIVEN_UP = Symbol('given up');
const OBTAINERS = ['obtainMasterConnection', 'obtainSlaveConnection'] as const;

/** The transactions beside which a plain call has written, and whose snapshot may lack that. */
const overtaken = new WeakSet<Transaction>();

/** Where the code that uses a plain runner stands with that runner's data source, if it is near a transaction. */
function placeOf(runner: QueryRunner): Place | undefined {
  return currentPlaces()?.find(
    (place) => (place.scope || place.suspended.length > 0) && sourceAt(place)?.dataSource === dataSourceOf(runner),
  );
}

function holderAt({ scope, suspended }: Place, runner: QueryRunner): Transaction | undefined {
  return [scope?.transaction, ...suspended].find(
    // The owner of an adopted transaction goes on using its runner.
    (transaction) => transaction?.holdsConnection && connectionOf(transaction).client !== clientOf(runner),
  );
}

function connectionOf({ lease }: Transaction): Connection {
  return lease.connection as Connection;
}

/** Calls `check` each time that `acquireTimeout` has passed, until the returned function is called. */
function atEachLimit({ engine: { deadlines } }: Place, check: () => void): () => void {
  const expire = (): void => {
    deadline = deadlines.start(expire);
    check();
  };
  let deadline = deadlines.start(expire);
  return () => void deadlines.cancel(deadline);
}

function starved({ engine }: Place, { name }: Transaction, call: string): Error {
  const explanation =
    `${call} is outside the transaction of ${name}, which holds a connection of the same pool. When every ` +
    `connection is held that way, all wait for each other.\n${FIX}`;
  return new AcquireTimeoutError('a second connection', engine.deadlines.limit, explanation);
}

function blocked({ engine }: Place, { name }: Transaction, call: string): Error {
  const explanation =
    `${call} is outside the transaction of ${name}, which keeps its locks until that code has finished. The ` +
    `statement was cancelled.\n${FIX}`;
  return new AcquireTimeoutError('a lock', engine.deadlines.limit, explanation);
}

/** Calls `connect` so that the runner's request to the pool fails once `giveUp` is called. */
function withdrawable(
  runner: QueryRunner,
  connect: () => Promise<unknown>,
): [Promise<unknown>, (reason: unknown) => void] {
  const driver: DataSource['driver'] = Reflect.get(runner, 'driver');
  let reject: ((reason: unknown) => void) | undefined;
  let isWithdrawn = false;
  const obtain = (method: (typeof OBTAINERS)[number]) => () =>
    new Promise((resolve, fail) => {
      reject = fail;
      driver[method]().then((checkout) => {
        reject = undefined;
        if (!isWithdrawn) return resolve(checkout);
        // A pool cannot withdraw a request, so a connection that comes too late is handed straight back.
        if (Array.isArray(checkout)) checkout[1]();
        else checkout.release();
      }, fail);
    });
  const standIn = Object.create(driver, Object.fromEntries(OBTAINERS.map((name) => [name, { value: obtain(name) }])));
  Reflect.set(runner, 'driver', standIn);
  try {
    const giveUp = (reason: unknown): void => {
      if (!reject) return;
      isWithdrawn = true;
      Reflect.set(runner, 'databaseConnectionPromise', undefined);
      reject(reason);
    };
    return [connect(), giveUp];
  } finally {
    Reflect.set(runner, 'driver', driver);
  }
}

function isConnecting(runner: QueryRunner): boolean {
  const driver: object = Reflect.get(runner, 'driver');
  return (
    Boolean(Reflect.get(runner, 'databaseConnectionPromise')) || driver !== (dataSourceOf(runner) as DataSource).driver
  );
}

/** Whether the transaction at `place` would give a read what any other connection would. */
function canShare({ scope }: Place): boolean {
  if (!scope || scope.hasEnded || scope.isDoomed) return false;
  const { transaction } = scope;
  return transaction.holdsConnection && transaction.writes === 0 && !overtaken.has(transaction);
}

/** Gives `GIVEN_UP` if `isRead` and the connection of the request will do. */
async function connectInTime(
  place: Place,
  runner: QueryRunner,
  call: string,
  connect: () => Promise<unknown>,
  isRead = false,
): Promise<unknown> {
  const [connecting, giveUp] = withdrawable(runner, connect);
  let holder: Transaction | undefined;
  const stop = atEachLimit(place, () => (holder = holderAt(place, runner)) && giveUp(GIVEN_UP));
  const patience = Math.min(PATIENCE, place.engine.deadlines.limit / 2);
  const sharing = isRead ? setInterval(() => canShare(place) && giveUp(GIVEN_UP), patience) : undefined;
  try {
    return await connecting;
  } catch (error) {
    if (error !== GIVEN_UP) throw error;
    if (holder) throw starved(place, holder, call);
    return GIVEN_UP;
  } finally {
    stop();
    clearInterval(sharing);
  }
}

async function runInTime(
  place: Place,
  runner: QueryRunner,
  statement: Statement,
  run: () => Promise<unknown>,
): Promise<unknown> {
  const { dialect } = (sourceAt(place) as TypeOrmSource).database;
  let asker: Transaction | undefined;
  const stop = atEachLimit(place, () => {
    const holder = holderAt(place, runner);
    if (!holder) return;
    asker = holder;
    const mayLock = statement.effect !== 'read' && holder.writes > 0;
    // A transaction that cannot answer is on its way to a rollback, which frees its locks.
    cancelIfBlocked(dialect, connectionOf(holder).client, clientOf(runner), mayLock).catch(() => {});
  });
  try {
    return await run();
  } catch (error) {
    throw asker && isCancellation(error) ? blocked(place, asker, callOf(statement)) : error;
  } finally {
    stop();
  }
}

function callOf({ sql }: Statement): string {
  return `The plain call ${quote(sql)}`;
}

async function queryInTime(
  place: Place,
  runner: QueryRunner,
  run: () => Promise<unknown>,
  args: unknown[],
): Promise<unknown> {
  const source = sourceAt(place) as TypeOrmSource;
  const statement = scanStatement(String(args[0]), source.database.dialect);
  const { scope } = place;
  if (scope && statement.effect !== 'read') overtaken.add(scope.transaction);
  if (statement.effect === 'write' && !statement.control) warnOfPlainWrite(place, runner, statement.sql);
  if (source.database.singleConnection) return await run();
  if (!isConnecting(runner) && !runner.isReleased) {
    const route = knownRoute(place.engine as Engine);
    const isRead = route !== undefined && statement.isPortable && !runner.isTransactionActive;
    const outcome = await connectInTime(place, runner, callOf(statement), () => runner.connect(), isRead);
    if (route && outcome === GIVEN_UP) return await route.runner().query(...(args as [string]));
  }
  return await runInTime(place, runner, statement, run);
}

/** Keeps a plain call from waiting for ever for a connection or a lock while its own request holds one. */
export function boundPlainWaits({ dataSource, database }: TypeOrmSource): void {
  wrapRunners(dataSource, 'waits', 'query', (runner, proceed, args) => {
    const place = placeOf(runner);
    return place ? queryInTime(place, runner, proceed, args) : proceed();
  });
  if (database.singleConnection) return;
  wrapRunners(dataSource, 'waits', 'connect', (runner, proceed) => {
    const place = isConnecting(runner) ? undefined : placeOf(runner);
    return place ? connectInTime(place, runner, 'The plain call QueryRunner.connect()', proceed) : proceed();
  });
}
