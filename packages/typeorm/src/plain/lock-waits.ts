import type { Dialect } from '../../../transactions/src/extension.js';

interface PostgresClient {
  readonly processID: number;
  query(sql: string, values: unknown[]): Promise<unknown>;
}

interface MysqlClient {
  readonly threadId: number;
  query(sql: string, callback: (error: unknown, rows: unknown[]) => void): unknown;
}

const CANCEL_IF_BLOCKED =
  'SELECT pg_catalog.pg_cancel_backend($1) WHERE pg_catalog.cardinality(pg_catalog.pg_blocking_pids($1)) > 0';

async function cancelOnMysql(asker: MysqlClient, { threadId }: MysqlClient, mayLock: boolean): Promise<void> {
  const id = Number(threadId);
  const ask = (sql: string): Promise<unknown[]> =>
    new Promise((resolve, reject) => asker.query(sql, (error, rows) => (error ? reject(error) : resolve(rows))));
  const finds = async (sql: string): Promise<boolean> => (await ask(sql)).length > 0;
  const isBlocked =
    (await finds(`SELECT 1 FROM information_schema.processlist WHERE id = ${id} AND state LIKE '%lock%'`)) ||
    // Row locks are shown only to a user with the PROCESS privilege.
    (await finds(
      `SELECT 1 FROM information_schema.innodb_trx WHERE trx_mysql_thread_id = ${id} AND trx_state = 'LOCK WAIT'`,
    ).catch(() => mayLock));
  if (isBlocked) await ask(`KILL QUERY ${id}`);
}

/** Has the server cancel the statement of `waiter` if it waits for a lock. One that is merely slow goes on. */
export async function cancelIfBlocked(
  dialect: Dialect,
  asker: object,
  waiter: object,
  mayLock: boolean,
): Promise<void> {
  if (dialect === 'mysql') await cancelOnMysql(asker as MysqlClient, waiter as MysqlClient, mayLock);
  else await (asker as PostgresClient).query(CANCEL_IF_BLOCKED, [(waiter as PostgresClient).processID]);
}

export function isCancellation(error: unknown): boolean {
  const { code, errno } = Object(error);
  return code === '57014' || errno === 1317;
}
