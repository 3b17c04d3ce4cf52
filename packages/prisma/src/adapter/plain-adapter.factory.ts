import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';
import { ON_PLAIN_POOL } from '../../../transactions/src/drivers/plain-clients.service.js';
import type { DriverAdapter } from '../internals.js';
import { loadMariadb } from './load.js';
import { postgresAdapter } from './postgres.adapter.js';
import { ADAPTER_NAMES, checkAdapterOptions, type Server } from './servers.js';

/** The server of a pool that `pg` or `mysql2` has made. */
export function serverOfPlainPool(pool: object): Server | undefined {
  const { connect, totalCount } = Object(pool);
  if (typeof connect === 'function' && typeof totalCount === 'number') return 'postgres';
  return mysqlSettingsOf(pool) && 'mysql';
}

function mysqlSettingsOf(pool: object): Record<string, unknown> | undefined {
  // The promise form of a pool has the callback form inside.
  return (Object(pool).pool ?? pool)?.config?.connectionConfig;
}

/** For a client that is built outside the application, as in a seed script. Prisma runs its own transactions. */
export class PlainAdapterFactory implements SqlDriverAdapterFactory {
  readonly adapterName: string;
  readonly [ON_PLAIN_POOL] =
    'Inject the TransactionalPool of nest-execution/pg or nest-execution/mysql2, and pass that to prismaAdapter().';

  constructor(
    readonly provider: Server,
    private readonly pool: object,
    private readonly options: object,
  ) {
    checkAdapterOptions(provider, options);
    this.adapterName = ADAPTER_NAMES[provider];
  }

  async connect(): Promise<DriverAdapter> {
    if (this.provider === 'postgres') return await postgresAdapter(this.pool, this.options);
    // Prisma's adapter cannot use mysql2, so it makes a pool of its own for the same server.
    const { PrismaMariaDb } = await loadMariadb();
    const { host, port, socketPath, user, password, database, ssl } = mysqlSettingsOf(this.pool) ?? {};
    const settings = { host, port, socketPath, user, password, database, ssl };
    return await new PrismaMariaDb(settings as never, this.options).connect();
  }
}
