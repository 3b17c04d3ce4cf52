import pg, { type Pool } from 'pg';
import {
  BorrowedSession,
  type Callback,
  type PostgresQuery,
  PostgresStandInClient,
  STAND_IN,
  type StandInPool,
  WHICH_POOL,
} from '../../transactions/src/drivers/index.js';

/** The members of a client that is borrowed from a `pg` pool. */
export class PgClient extends PostgresStandInClient<BorrowedSession> {
  readonly [STAND_IN]: StandInPool<Pool>;

  constructor(pool: StandInPool<Pool>) {
    super(new BorrowedSession(pool));
    this[STAND_IN] = pool;
  }

  override query(query: PostgresQuery, values?: unknown[] | Callback, callback?: Callback): unknown {
    return query === WHICH_POOL ? Promise.resolve({ rows: [this] }) : super.query(query, values, callback);
  }

  escapeIdentifier(name: string): string {
    return pg.escapeIdentifier(name);
  }

  escapeLiteral(text: string): string {
    return pg.escapeLiteral(text);
  }
}
