// Each library twice: as its own manual sets it up, and in an application of this package.
import { TypeOrmModule } from '@nestjs/typeorm';
import mysql from 'mysql2';
import * as typeorm from 'nest-execution/typeorm';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { POOLS } from '../../transactions/support/drivers.js';
import { Item } from '../../transactions/support/entities.js';
import { LIBRARIES } from '../../transactions/support/libraries.js';

/** With one connection, a need for a second shows, and the next request finds what was left. */
export const SETUPS = {
  forRoot: { method: 'forRoot', poolSize: 1 },
  forExistingApp: { method: 'forExistingApp', poolSize: 1 },
  'no handlers': { method: 'forExistingApp', options: { handlers: [] }, poolSize: 2 },
};

const poolSettings = ({ kind, database: { url } }, size) =>
  kind === 'postgres'
    ? { connectionString: url, max: size }
    : { uri: url.replace(/^mariadb:/, 'mysql:'), connectionLimit: size };

/** The operations of a client that has only SQL. */
const onSql = (sql) => ({
  sql,
  insert: (id) => sql(`INSERT INTO item (id) VALUES (${id})`),
  find: async (id) => (await sql(`SELECT * FROM item WHERE id = ${id}`))[0],
});

/** A borrowed client, on which transactions are made by hand. */
function byHand(kind, sql, depth = 0) {
  async function transaction(work, { isolation, readOnly } = {}) {
    const modes = [isolation && `ISOLATION LEVEL ${isolation}`, readOnly && 'READ ONLY'].filter(Boolean).join(', ');
    if (depth > 0) await sql(`SAVEPOINT s${depth}`);
    else if (kind === 'postgres') await sql(`BEGIN ${modes}`);
    else for (const text of [...(modes ? [`SET TRANSACTION ${modes}`] : []), 'START TRANSACTION']) await sql(text);
    try {
      const result = await work(byHand(kind, sql, depth + 1));
      await sql(depth > 0 ? `RELEASE SAVEPOINT s${depth}` : 'COMMIT');
      return result;
    } catch (error) {
      await sql(depth > 0 ? `ROLLBACK TO SAVEPOINT s${depth}` : 'ROLLBACK');
      throw error;
    }
  }
  return { ...onSql(sql), transaction, canNest: true, isByHand: true };
}

const rowsOn = (kind, client) => async (text) =>
  kind === 'postgres' ? (await client.query(text)).rows : (await client.query(text))[0];

function onDriver(kind, given) {
  const pool = kind === 'postgres' ? given : given.promise();
  async function borrow(work) {
    const client = await (kind === 'postgres' ? pool.connect() : pool.getConnection());
    return await work(byHand(kind, rowsOn(kind, client))).finally(() => client.release());
  }
  const transaction = (work, options) => borrow((client) => client.transaction(work, options));
  return { ...onSql(rowsOn(kind, pool)), borrow, transaction };
}

/** For a library whose transactions have no such option. MySQL takes it only before BEGIN. */
function readOnlyByStatement(kind, client) {
  const transaction = (work, options) =>
    client.transaction(async (inner) => {
      if (options.readOnly && kind === 'postgres') await inner.sql('SET TRANSACTION READ ONLY');
      return await work(inner);
    }, options);
  return { ...client, transaction };
}

/** What a library adds to the shared operations. Those without a way to borrow share the pool with code that does. */
const EXTRAS = {
  Prisma: (kind, client) => readOnlyByStatement(kind, client),
  Kysely: (_, __, db, { use }) => ({ borrow: (work) => db.connection().execute((lent) => work(use(lent))) }),
  Knex: (kind, client, db) => ({
    // On MySQL, Knex writes a level and read-only together as a syntax error.
    transaction: (work, { isolation, readOnly }) =>
      client.transaction(work, { isolation, readOnly: kind === 'mariadb' && isolation ? undefined : readOnly }),
    async borrow(work) {
      const connection = await db.client.acquireConnection();
      const sql = rowsOn(kind, { query: (text) => db.raw(text).connection(connection) });
      return await work(byHand(kind, sql)).finally(() => db.client.releaseConnection(connection));
    },
  }),
};

async function stockPrismaAdapter({ kind, database }, pool) {
  if (kind === 'postgres') return new (await import('@prisma/adapter-pg')).PrismaPg(pool);
  return new (await import('@prisma/adapter-mariadb')).PrismaMariaDb(database.url);
}

/** `name` is absent for the driver itself. */
function onPool(name) {
  async function clientOn(server, pool, isStock) {
    const { kind } = server;
    const driver = onDriver(kind, pool);
    if (!name) return driver;
    const library = await LIBRARIES[name](kind);
    const options = name === 'Prisma' && isStock ? { adapter: await stockPrismaAdapter(server, pool) } : {};
    const db = isStock ? library.create(pool, options) : library.transactional(library.create(pool));
    // Early releases of Prisma never give a connection back after a COMMIT that failed.
    const losesConnections = name === 'Prisma' && /^(?:6|7\.0)\./.test(db._clientVersion);
    const client = { borrow: driver.borrow, ...library.use(db), close: () => db.$disconnect?.(), losesConnections };
    return { ...client, ...EXTRAS[name]?.(kind, client, db, library) };
  }
  return {
    async stock(server) {
      const settings = poolSettings(server, 3);
      const pool = server.kind === 'postgres' ? new pg.Pool(settings) : mysql.createPool(settings);
      const client = await clientOn(server, pool, true);
      const end = () => (pool.promise?.() ?? pool).end();
      return { ...client, close: () => Promise.all([client.close?.(), end()]) };
    },
    ours: (server, { method, options, poolSize }) => ({
      imports: [POOLS[server.kind].TransactionalModule[method]({ ...options, pool: poolSettings(server, poolSize) })],
      inject: [POOLS[server.kind].TransactionalPool],
      useFactory: (pool) => clientOn(server, pool, false),
    }),
  };
}

const onManager = (manager) => ({
  sql: (text) => manager.query(text),
  insert: (id) => manager.insert(Item, { id }),
  find: (id) => manager.findOneBy(Item, { id }),
  canNest: true,
  transaction: (work, { isolation } = {}) =>
    manager.transaction(...(isolation ? [isolation] : []), (inner) => work(onManager(inner))),
});

const TypeORM = {
  async stock({ kind, database }) {
    const dataSource = await new DataSource({ ...database.options, entities: [Item] }).initialize();
    return { ...readOnlyByStatement(kind, onManager(dataSource.manager)), close: () => dataSource.destroy() };
  },
  ours: ({ kind, database }, { method, options, poolSize }) => ({
    imports: [
      TypeOrmModule.forRoot({ ...database.options, entities: [Item], poolSize, retryAttempts: 0 }),
      typeorm.TransactionalModule[method](options),
      ...(method === 'forRoot' ? [typeorm.TransactionalModule.forFeature([Item])] : []),
    ],
    inject: [method === 'forRoot' ? typeorm.getTransactionalEntityManagerToken() : DataSource],
    useFactory: (given) => readOnlyByStatement(kind, onManager(given instanceof DataSource ? given.manager : given)),
  }),
};

export const subjectsOn = (kind) => ({
  [kind === 'postgres' ? 'pg' : 'mysql2']: onPool(),
  TypeORM,
  ...Object.fromEntries(Object.keys(LIBRARIES).map((name) => [name, onPool(name)])),
});
