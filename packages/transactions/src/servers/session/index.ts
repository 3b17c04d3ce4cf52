import type { DriverConnection } from '../../driver.interface.js';
import type { Dialect } from '../../sql/statement.js';
import { mysqlTools } from './mysql.tools.js';
import { plainTools } from './plain.tools.js';
import { postgresTools } from './postgres/postgres.tools.js';
import type { SessionTools } from './session-tools.interface.js';

export { PostgresLocalState } from './postgres/local-state.js';
export { isToolQuery } from './tool-query.js';
export type { LocalState, LockKey, SessionLocks, SessionTools } from './session-tools.interface.js';

const TOOLS: Record<Dialect, SessionTools> = { postgres: postgresTools, mysql: mysqlTools, sqlite: plainTools };

/** The tools for `connection`. That of a user's driver takes no queries from us, whatever its dialect. */
export function sessionToolsFor(dialect: Dialect | undefined, connection: DriverConnection): SessionTools {
  return 'survey' in connection && 'query' in connection ? TOOLS[dialect ?? 'postgres'] : plainTools;
}
