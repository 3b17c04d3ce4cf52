// How each driver is put in an application, and how the shared suites then reach the database.
import { TypeOrmModule } from '@nestjs/typeorm';
import * as mysql2 from 'nest-execution/mysql2';
import * as pg from 'nest-execution/pg';
import { getEngineToken } from 'nest-execution/transactions';
import { getTransactionalEntityManagerToken, TransactionalModule } from 'nest-execution/typeorm';
import { Item } from './entities.js';
import { LIBRARIES } from './libraries.js';

/** With PREPARE=1 the shared suites run with prepared statements. */
const SHARED = process.env.PREPARE ? { prepare: true } : {};

/** `TypeOrmModule.forRoot` for a test database. */
export function typeOrmRoot(database, options = {}) {
  return TypeOrmModule.forRoot({ ...database.options, entities: [Item], retryAttempts: 0, ...options });
}

/** The subpath of the driver for each kind of server. */
export const POOLS = { postgres: pg, mariadb: mysql2 };

/** `TransactionalModule.forRoot` of /pg or /mysql2 for a test database. */
export function poolRoot(kind, database, { poolSize, url = database.url, replicaUrl, ...options } = {}) {
  const poolOn = (at) =>
    kind === 'postgres'
      ? { connectionString: at, max: poolSize }
      : { uri: at.replace(/^mariadb:/, 'mysql:'), connectionLimit: poolSize };
  return POOLS[kind].TransactionalModule.forRoot({
    pool: poolOn(url),
    replica: replicaUrl && poolOn(replicaUrl),
    ...SHARED,
    ...options,
  });
}

export const typeorm = {
  imports: (database, { poolSize, url = database.url, replicaUrl, typeorm, ...options }) => [
    typeOrmRoot(database, {
      poolSize,
      url,
      replication: replicaUrl && { master: { url }, slaves: [{ url: replicaUrl }] },
      ...typeorm,
    }),
    TransactionalModule.forRoot({ ...SHARED, ...options }),
    TransactionalModule.forFeature([Item]),
  ],
  inject: [getTransactionalEntityManagerToken()],
  connect: (manager) => ({
    sql: (text, values) => manager.query(text, values),
    insert: (id) => manager.getRepository(Item).insert({ id }),
  }),
};

export const plainPg = {
  imports: (database, options) => [poolRoot('postgres', database, options)],
  inject: [pg.PgDatabase],
  connect: (db) => ({
    sql: async (text, values) => (await db.query(text, values)).rows,
    insert: (id) => db.query('INSERT INTO item (id) VALUES ($1)', [id]),
  }),
};

export const plainMysql = {
  imports: (database, options) => [poolRoot('mariadb', database, options)],
  inject: [mysql2.TransactionalPool],
  connect: (pool) => ({
    sql: async (text, values) => (await pool.promise().query(text, values))[0],
    insert: (id) => pool.promise().execute('INSERT INTO item (id) VALUES (?)', [id]),
  }),
};

/** Gives back the driver's error that a library has wrapped or rebuilt, as the shared suites compare those. */
function driverErrors(engine) {
  const seen = [];
  const execute = engine.execute.bind(engine);
  engine.execute = (...args) => execute(...args).catch((error) => (seen.push(error), Promise.reject(error)));
  return (error) => {
    const message = error.meta?.driverAdapterError?.cause.originalMessage;
    if (message) throw seen.findLast((failure) => (failure.sqlMessage ?? failure.message) === message);
    throw 'params' in error ? error.cause : error;
  };
}

export function library(name, kind) {
  return {
    preload: () => LIBRARIES[name](kind),
    imports: (database, options) => [poolRoot(kind, database, options)],
    inject: [POOLS[kind].TransactionalPool, getEngineToken()],
    async connect(pool, engine) {
      const { create, transactional, use, prismaAdapter } = await LIBRARIES[name](kind);
      const client = transactional(create(pool));
      const { sql: send, insert } = use(client);
      // Prisma prepares every statement, and MariaDB cannot prepare this one.
      const asText = () =>
        use(transactional(create(pool, { adapter: prismaAdapter(pool, { useTextProtocol: true }) })));
      const sql = (text, values) =>
        (prismaAdapter && /^EXECUTE IMMEDIATE/.test(text) ? asText().sql : send)(text, values);
      if (name === 'Kysely' || name === 'Knex') return { sql, insert };
      const unwrap = driverErrors(engine);
      return { sql: (...args) => sql(...args).catch(unwrap), insert: (id) => insert(id).catch(unwrap) };
    },
  };
}
