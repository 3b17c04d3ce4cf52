import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';
import { requireStandIn } from '../../../transactions/src/drivers/index.js';
import { AdapterFactory } from './adapter.factory.js';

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
 * `@prisma/adapter-pg` or `@prisma/adapter-mariadb`.
 */
export function prismaAdapter(pool: object, options: PrismaAdapterOptions = {}): SqlDriverAdapterFactory {
  return new AdapterFactory(requireStandIn(pool, 'prismaAdapter()', 'prismaAdapter(pool)'), options);
}
