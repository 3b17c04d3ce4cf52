import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';
import { requireStandIn, STAND_IN } from '../../../transactions/src/drivers/index.js';
import { AdapterFactory } from './adapter.factory.js';
import { PlainAdapterFactory, serverOfPlainPool } from './plain-adapter.factory.js';

/** The options of `PrismaPg` and `PrismaMariaDb` that are not about their pool. */
export interface PrismaAdapterOptions {
  /** PostgreSQL: the schema that generated queries name. */
  schema?: string;
  /** PostgreSQL: names the prepared statement of a query, so that each connection keeps it. */
  statementNameGenerator?: (query: { sql: string }) => string;
  /** PostgreSQL: parses the values of user-defined types. */
  userDefinedTypeParser?: (oid: number, value: unknown, queryable: never) => Promise<unknown>;
  /** MariaDB and MySQL: the database that generated queries name. */
  database?: string;
  /** MariaDB and MySQL: sends values in the text of a query, and prepares no statement. */
  useTextProtocol?: boolean;
}

/**
 * The `adapter` of a `PrismaClient` on a `TransactionalPool`. The client must then go through `transactional`. It needs
 * `@prisma/adapter-pg` or `@prisma/adapter-mariadb`. Outside the application, as in a seed script, a plain pool of `pg`
 * or `mysql2` will do.
 */
export function prismaAdapter(pool: object, options: PrismaAdapterOptions = {}): SqlDriverAdapterFactory {
  const server = Object(pool)[STAND_IN] ? undefined : serverOfPlainPool(pool);
  if (server) return new PlainAdapterFactory(server, pool, options);
  return new AdapterFactory(requireStandIn(pool, 'prismaAdapter()', 'prismaAdapter(pool)'), options);
}
