import type { Attributes } from '@opentelemetry/api';
import type { Engine } from '../../transactions/src/extension.js';
import type { TransactionMessage } from '../../transactions/src/index.js';

/** The semantic conventions have no names for transactions, and keep `db.*` for themselves. */
export const TRANSACTION = 'nest_execution.transaction';

const SYSTEMS = { postgres: 'postgresql', mysql: 'mysql', sqlite: 'sqlite' };
const DEEPEST_CAUSE = 5;

/** A transaction that is begun for one statement is named after it, and the statement's text can hold values. */
export function nameOf({ name }: TransactionMessage): string {
  return name.includes('`') ? 'statement' : name;
}

export function poolAttributes({ dataSource, options: { driver } }: Engine): Attributes {
  return {
    ...(driver && { 'db.system.name': SYSTEMS[driver.dialect ?? 'postgres'] }),
    'db.client.connection.pool.name': dataSource,
  };
}

/** Each of these takes few values, so metrics can have them too. */
export function transactionAttributes(message: TransactionMessage, engine: Engine): Attributes {
  const { outcome, error } = message;
  return {
    ...poolAttributes(engine),
    [`${TRANSACTION}.name`]: nameOf(message),
    [`${TRANSACTION}.outcome`]: outcome,
    ...(outcome !== 'committed' && errorAttributes(error)),
  };
}

function errorAttributes(error: unknown): Attributes {
  const status = statusCodeOf(error);
  const type = typeof error === 'object' ? error?.constructor?.name : undefined;
  return { 'error.type': status ?? (type || '_OTHER'), ...(status && { 'db.response.status_code': status }) };
}

/** PostgreSQL's SQLSTATE or MySQL's error number, from under the errors that libraries wrap around it. */
function statusCodeOf(error: unknown, depth = 0): string | undefined {
  if (typeof error !== 'object' || error === null || depth > DEEPEST_CAUSE) return undefined;
  const { code, severity, errno, sqlState, originalCode, driverError, cause, meta } = error as Record<string, unknown>;
  if (typeof severity === 'string' && typeof code === 'string') return code;
  if (typeof sqlState === 'string' && typeof errno === 'number') return String(errno);
  // Prisma rebuilds the driver's error.
  if (typeof originalCode === 'string') return originalCode;
  return statusCodeOf(driverError ?? cause ?? Object(meta).driverAdapterError, depth + 1);
}
