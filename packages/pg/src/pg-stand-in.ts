import pg, { type Pool, type QueryConfig } from 'pg';
import { InvalidUsageError } from '../../common/src/index.js';
import { BorrowedClient, STAND_IN, StandInPool, WHICH_POOL } from '../../transactions/src/drivers/index.js';
import type { PostgresConnection } from '../../transactions/src/extension.js';
import { submitCursor } from './cursor.js';

type Callback = (error: unknown, ...results: unknown[]) => void;
type Query = string | (QueryConfig & { callback?: Callback; submit?: unknown });

function MistakenForConfiguration(): never {
  throw new InvalidUsageError(
    'A library took the TransactionalPool for the configuration of a pool.\nFor Prisma, write ' +
      'transactional(new PrismaClient({ adapter: prismaAdapter(pool) })), from nest-execution/prisma. Give any ' +
      'other library that does this a pool of its own.',
  );
}

/** The members of a `pg` pool. */
export class PgStandIn extends StandInPool<Pool> {
  readonly dialect = 'postgres';
  // A pool that is made from this object would otherwise connect to whatever pg's defaults name.
  readonly Client = MistakenForConfiguration;

  get options(): Pool['options'] {
    return this.realPools[0].options;
  }

  get totalCount(): number {
    return this.realPools[0].totalCount;
  }

  get idleCount(): number {
    return this.realPools[0].idleCount;
  }

  get waitingCount(): number {
    return this.realPools[0].waitingCount;
  }

  query(query: Query, values?: unknown[] | Callback, callback?: Callback): unknown {
    if (typeof values === 'function') return this.query(query, undefined, values);
    if (typeof query === 'object' && query !== null) {
      if (query.submit) return submitCursor(this.view, query);
      if (query.callback) return this.query({ ...query, callback: undefined }, values, callback ?? query.callback);
    }
    const sql = typeof query === 'string' ? query : query?.text;
    const sent =
      typeof sql === 'string'
        ? this.send(
            sql,
            (connection) => (connection as PostgresConnection).query(query, values),
            values ?? Object(query).values,
          )
        : Promise.reject(new InvalidUsageError('TransactionalPool.query() takes SQL or { text }, and values.'));
    return callback ? void sent.then((result) => callback(null, result), callback) : sent;
  }

  borrow(): PgClient {
    return new PgClient(this);
  }

  connect(callback?: Callback): Promise<PgClient> | void {
    const client = this.borrow();
    return callback ? process.nextTick(callback, undefined, client, () => client.release()) : Promise.resolve(client);
  }

  /** The real pool is not the caller's to end. */
  end(callback?: () => void): Promise<void> | void {
    return callback ? process.nextTick(callback) : Promise.resolve();
  }
}

class PgClient extends BorrowedClient<PgStandIn> {
  query(query: Query, values?: unknown[] | Callback, callback?: Callback): unknown {
    const pool = this[STAND_IN];
    return this.queued(query === WHICH_POOL ? Promise.resolve({ rows: [pool] }) : pool.query(query, values, callback));
  }

  escapeIdentifier(name: string): string {
    return pg.escapeIdentifier(name);
  }

  escapeLiteral(text: string): string {
    return pg.escapeLiteral(text);
  }
}
