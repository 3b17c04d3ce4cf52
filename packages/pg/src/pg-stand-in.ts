import type { Pool } from 'pg';
import { InvalidUsageError } from '../../common/src/index.js';
import {
  type Callback,
  cursorOf,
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

  query(query: PostgresQuery, values?: unknown[] | Callback, callback?: Callback): unknown {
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

  connect(callback?: Callback): Promise<PgClient> | void {
    const client = this.borrow();
    return callback ? process.nextTick(callback, undefined, client, () => client.release()) : Promise.resolve(client);
  }

  /** The real pool is not the caller's to end. */
  end(callback?: () => void): Promise<void> | void {
    return callback ? process.nextTick(callback) : Promise.resolve();
  }
}
