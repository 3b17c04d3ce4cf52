import type { EventEmitter } from 'node:events';
import { checkShape, type StandInPool } from '../../../transactions/src/drivers/index.js';
import type { DriverAdapter } from '../internals.js';
import { loadMariadb } from './load.js';
import { type Answer, asMariadbResult, READING, type TypedParameters, withType } from './mariadb-format.js';

interface Request {
  readonly sql: string;
}

/** What a connection of the engine and one of mysql2 have in common. */
interface Connection {
  readonly client: { unprepare(query: object): void };
  query(query: object, values?: unknown[]): Promise<unknown>;
  execute(query: object, values: unknown[]): Promise<unknown>;
}

interface RealConnection extends Omit<Connection, 'client'>, EventEmitter {
  readonly connection: Connection['client'];
  release(): void;
}

interface RealPool extends EventEmitter {
  promise(): { getConnection(): Promise<RealConnection> };
}

type Run = (sql: string, send: (connection: unknown) => Promise<unknown>) => Promise<unknown>;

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

  function statementsOn(run: Run) {
    return {
      async query({ sql }: Request, values?: unknown[]): Promise<unknown> {
        const answer = await run(sql, (connection) => (connection as Connection).query({ ...READING, sql }, values));
        return asMariadbResult(answer as Answer, isEarly);
      },
      async execute({ sql }: Request, values: unknown[]): Promise<unknown> {
        const typed = values.map((value) => withType(value, library.TypedParameter));
        const answer = await run(sql, (connection) => executeOn(connection as Connection, sql, typed));
        return asMariadbResult(answer as Answer, isEarly);
      },
    };
  }

  /** For the transactions that Prisma runs itself, where the engine has nothing to add. */
  async function getConnection(): Promise<object> {
    const real = await (pool.realPools[0] as RealPool).promise().getConnection();
    const connection = { client: real.connection, query: real.query.bind(real), execute: real.execute.bind(real) };
    const release = async (): Promise<void> => real.release();
    const off = (event: string, listener: () => void) => real.off(event, listener);
    const events = { on: real.on.bind(real), off, removeListener: off };
    return { ...statementsOn((_, send) => send(connection)), ...events, release, end: release };
  }

  async function askVersion({ sql }: Request): Promise<unknown> {
    const send = (connection: unknown) => (connection as Connection).query({ ...READING, sql });
    return ((await pool.ask(sql, send)) as Answer)[0];
  }

  const { query, execute } = statementsOn((sql, send) => pool.send(sql, send));
  const mariadbPool = { ...NEVER_CONNECTS, query: askVersion as typeof query, execute, getConnection };
  let adapter = await new PrismaMariaDb(mariadbPool as never, options).connect();
  const isEarly: boolean = (adapter.underlyingDriver() as unknown) !== mariadbPool;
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

function executeOn(connection: Connection, sql: string, values: unknown[]): Promise<unknown> {
  const { client } = connection;
  let recent = prepared.get(client);
  if (!recent) prepared.set(client, (recent = new Set()));
  recent.delete(sql);
  recent.add(sql);
  if (recent.size > MOST_PREPARED) {
    const [oldest] = recent;
    recent.delete(oldest);
    client.unprepare({ ...READING, sql: oldest });
  }
  return connection.execute({ ...READING, sql }, values);
}
