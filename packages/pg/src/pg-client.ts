import pg, { type Pool } from 'pg';
import {
  BorrowedSession,
  type Callback,
  forwardMembers,
  type PostgresQuery,
  PostgresStandInClient,
  STAND_IN,
  type StandInPool,
  WHICH_POOL,
} from '../../transactions/src/drivers/index.js';
import { UnsupportedOperationError } from '../../transactions/src/index.js';

/** The members of a client that is borrowed from a `pg` pool. */
export class PgClient extends PostgresStandInClient<BorrowedSession> {
  readonly [STAND_IN]: StandInPool<Pool>;

  constructor(pool: StandInPool<Pool>) {
    super(new BorrowedSession(pool));
    this[STAND_IN] = pool;
    this.session.events.target = this;
  }

  override query(query: PostgresQuery, values?: unknown[] | Callback, callback?: Callback): unknown {
    return query === WHICH_POOL ? Promise.resolve({ rows: [this] }) : super.query(query, values, callback);
  }

  getTransactionStatus(): string {
    return this.session.status;
  }

  /** As on a client of a real pool, the connection is closed. */
  end(callback?: () => void): Promise<void> | void {
    this.release(true);
    return callback ? process.nextTick(callback) : Promise.resolve();
  }

  /** A parser would be lost on the next connection, or stay for the next borrower. */
  setTypeParser(): never {
    throw new UnsupportedOperationError(
      'Cannot call setTypeParser() on a client of a TransactionalPool.\n' +
        "Give the parser to the query or to the module's pool, in the option types.",
    );
  }
}

/** By real pool: a client with its settings, which never connects. */
const samples = new WeakMap<Pool, object>();

function realClientOf(client: PgClient): object {
  const [pool] = client[STAND_IN].realPools;
  if (!samples.has(pool)) samples.set(pool, new pg.Client(pool.options));
  return client.session.events.real ?? (samples.get(pool) as object);
}

forwardMembers(
  PgClient,
  [
    'connectionParameters',
    'user',
    'database',
    'host',
    'port',
    'ssl',
    'binary',
    'processID',
    'getTypeParser',
    'escapeIdentifier',
    'escapeLiteral',
  ],
  realClientOf,
);
