import type { Pool } from 'pg';
import { InvalidUsageError } from '../../common/src/index.js';
import {
  type Callback,
  cursorOf,
  forwardMembers,
  type PostgresQuery,
  queryPostgres,
  StandInPool,
  type View,
} from '../../transactions/src/drivers/index.js';
import { UnsupportedOperationError } from '../../transactions/src/index.js';
import { PgClient } from './pg-client.js';

function MistakenForConfiguration(): never {
  throw new InvalidUsageError(
    'A library took the TransactionalPool for the configuration of a pool.\nFor Prisma, write ' +
      'transactional(new PrismaClient({ adapter: prismaAdapter(pool) })), from nest-execution/prisma. Give any ' +
      'other library that does this a pool of its own.',
  );
}

/** The members of a `pg` pool. */
export class PgStandIn extends StandInPool<Pool> {
  // A pool that is made from this object would otherwise connect to whatever pg's defaults name.
  readonly Client = MistakenForConfiguration;

  constructor(view: View, realPools: readonly Pool[]) {
    super(view, realPools, 'postgres');
  }

  query(query: PostgresQuery, values?: unknown[] | Callback, callback?: Callback): unknown {
    if (this.isStock) return this.realPools[0].query(query as never, values as never, callback as never);
    if (typeof query === 'object' && query?.submit && !cursorOf(query)) {
      throw new UnsupportedOperationError(
        `A TransactionalPool cannot run a ${query.constructor.name}: it takes SQL, a Cursor or a QueryStream.\n` +
          'Run it on a client from connect().',
      );
    }
    return queryPostgres(this, query, values, callback);
  }

  borrow(): PgClient {
    return new PgClient(this);
  }

  connect(callback?: Callback): Promise<unknown> | void {
    if (this.isStock) return this.realPools[0].connect(callback as never);
    const client = this.borrow();
    return callback
      ? process.nextTick(callback, undefined, client, (error?: unknown) => client.release(error))
      : Promise.resolve(client);
  }

  /** The real pool is not the caller's to end. */
  end(callback?: () => void): Promise<void> | void {
    return callback ? process.nextTick(callback) : Promise.resolve();
  }
}

forwardMembers(
  PgStandIn,
  ['options', 'log', 'Promise', 'ending', 'ended', 'totalCount', 'idleCount', 'waitingCount', 'expiredCount'],
  (pool) => pool.realPools[0],
);
