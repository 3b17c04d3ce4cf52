import { checkShape, type StandInPool } from '../../../transactions/src/drivers/index.js';
import type { MysqlConnection } from '../../../transactions/src/extension.js';
import type { DriverAdapter } from '../internals.js';
import { loadMariadb } from './load.js';
import { type Answer, asMariadbResult, READING, type TypedParameters, withType } from './mariadb-format.js';

interface Request {
  readonly sql: string;
}

// The server allows about 16 000 prepared statements in all, and mysql2 would keep that many on each connection.
const MOST_PREPARED = 100;

// Early releases of the adapter take any argument for the settings of a pool. That pool must give up without a socket.
const NEVER_CONNECTS = {
  acquireTimeout: 1,
  initializationTimeout: 1,
  stream: (done: (error: Error) => void) => done(new Error('This pool is not for use.')),
};

const prepared = new WeakMap<object, Set<string>>();

/** Prisma's adapter speaks to the mariadb package, so mysql2 is made to look like that. */
export async function mariadbAdapter(pool: StandInPool, options: object): Promise<DriverAdapter> {
  const { PrismaMariaDb } = await loadMariadb();
  const library = Reflect.get(pool, 'library') as { TypedParameter: TypedParameters };
  checkShape('mysql2', '^3.27.0', library, ['TypedParameter.INT', 'TypedParameter.BIGINT']);

  async function query({ sql }: Request, values?: unknown[]): Promise<unknown> {
    const send = (connection: unknown) => (connection as MysqlConnection).query({ ...READING, sql }, values);
    return asMariadbResult((await pool.send(sql, send)) as Answer, isEarly);
  }

  async function execute({ sql }: Request, values: unknown[]): Promise<unknown> {
    const typed = values.map((value) => withType(value, library.TypedParameter));
    const send = (connection: unknown) => executeOn(connection as MysqlConnection, sql, typed);
    return asMariadbResult((await pool.send(sql, send)) as Answer, isEarly);
  }

  async function askVersion({ sql }: Request): Promise<unknown> {
    const [rows] = await pool.ask(sql, (connection) => (connection as MysqlConnection).query({ ...READING, sql }));
    return rows;
  }

  // Its adapter knows a pool by getConnection, and calls that only for the transactions that are replaced.
  const mariadbPool = { ...NEVER_CONNECTS, query: askVersion as typeof query, execute, getConnection() {} };
  let adapter = await new PrismaMariaDb(mariadbPool as never, options).connect();
  const isEarly = (adapter.underlyingDriver() as unknown) !== mariadbPool;
  if (isEarly) {
    await adapter.dispose();
    const [[version]] = (await askVersion({ sql: 'SELECT VERSION()' })) as string[][];
    const capabilities = { supportsRelationJoins: hasLateralJoins(version) };
    adapter = Reflect.construct(adapter.constructor, [mariadbPool, capabilities, options]);
    adapter.dispose = async () => {};
  }
  mariadbPool.query = query;
  return adapter;
}

function hasLateralJoins(version: string): boolean {
  return !/mariadb/i.test(version) && version.localeCompare('8.0.13', 'en', { numeric: true }) >= 0;
}

function executeOn(connection: MysqlConnection, sql: string, values: unknown[]): Promise<unknown> {
  const { client } = connection;
  let recent = prepared.get(client);
  if (!recent) prepared.set(client, (recent = new Set()));
  recent.delete(sql);
  recent.add(sql);
  if (recent.size > MOST_PREPARED) {
    const [oldest] = recent;
    recent.delete(oldest);
    (client as unknown as { unprepare(query: object): void }).unprepare({ ...READING, sql: oldest });
  }
  return connection.execute({ ...READING, sql }, values);
}
