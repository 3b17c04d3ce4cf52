import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe } from '@jest/globals';
import { TypeOrmModule } from '@nestjs/typeorm';
import mysql from 'mysql2/promise';
import { PgDatabase, TransactionalModule as PgModule } from 'nest-execution/pg';
import { Transactions } from 'nest-execution/transactions';
import { getTransactionalEntityManagerToken, TransactionalModule } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { standalone } from '../../support/app.js';
import { freshDatabase } from '../../support/database.js';
import { Item, ITEM_TABLE } from './entities.js';

const SQLITE_INSTALL = resolve('tools/installs/sqlite');

/** Gives a database the `item` table, empty at the start of each test, and `ids` to read it from outside the app. */
function withItems(database) {
  beforeAll(() => database.query(ITEM_TABLE));
  beforeEach(() => database.query('DELETE FROM item'));
  return {
    ...database,
    ids: async () => (await database.query('SELECT id FROM item ORDER BY id')).map(({ id }) => id),
  };
}

export function postgres() {
  const database = freshDatabase();
  return withItems({ ...database, options: { type: 'postgres', url: database.url } });
}

function mariadb() {
  const name = `spec_${randomBytes(8).toString('hex')}`;
  const address = new URL(process.env.MARIADB_URL);
  let observer;
  beforeAll(async () => {
    observer = await mysql.createConnection(process.env.MARIADB_URL.replace(/^mariadb:/, 'mysql:'));
    await observer.query(`CREATE DATABASE ${name}`);
    await observer.query(`USE ${name}`);
  });
  afterAll(async () => {
    await observer.query(`DROP DATABASE ${name}`);
    await observer.end();
  });
  address.pathname = `/${name}`;
  const query = async (sql) => (await observer.query(sql))[0];
  return withItems({ url: address.href, query, options: { type: 'mariadb', url: address.href } });
}

function sqlite() {
  const Database = createRequire(join(SQLITE_INSTALL, 'package.json'))('better-sqlite3');
  const folder = mkdtempSync(join(tmpdir(), 'nest-execution-'));
  const file = join(folder, 'spec.db');
  const observer = new Database(file);
  observer.pragma('journal_mode = WAL');
  afterAll(() => {
    observer.close();
    rmSync(folder, { recursive: true });
  });
  async function query(sql) {
    const statement = observer.prepare(sql);
    return statement.reader ? statement.all() : statement.run();
  }
  const prepareDatabase = (handle) => void handle.pragma('synchronous = OFF');
  return withItems({ query, options: { type: 'better-sqlite3', database: file, driver: Database, prepareDatabase } });
}

/** `TypeOrmModule.forRoot` for a test database. */
export function typeOrmRoot(database, options = {}) {
  return TypeOrmModule.forRoot({ ...database.options, entities: [Item], retryAttempts: 0, ...options });
}

const typeorm = {
  imports: (database, { poolSize, url = database.url, typeorm, ...options }) => [
    typeOrmRoot(database, { poolSize, url, ...typeorm }),
    TransactionalModule.forRoot(options),
    TransactionalModule.forFeature([Item]),
  ],
  token: getTransactionalEntityManagerToken(),
  connect: (manager) => ({
    sql: (text, values) => manager.query(text, values),
    insert: (id) => manager.getRepository(Item).insert({ id }),
  }),
};

const plainPg = {
  imports: (database, { poolSize, url = database.url, ...options }) => [
    PgModule.forRoot({ pool: { connectionString: url, max: poolSize }, ...options }),
  ],
  token: PgDatabase,
  connect: (db) => ({
    sql: async (text, values) => (await db.query(text, values)).rows,
    insert: (id) => db.query('INSERT INTO item (id) VALUES ($1)', [id]),
  }),
};

const hasSqlite = existsSync(join(SQLITE_INSTALL, 'node_modules/better-sqlite3'));

const BACKENDS = [
  { title: 'TypeORM on PostgreSQL', kind: 'postgres', create: postgres, driver: typeorm },
  { title: 'pg', kind: 'postgres', create: postgres, driver: plainPg },
  {
    title: 'TypeORM on MariaDB',
    kind: 'mariadb',
    create: mariadb,
    driver: typeorm,
    skipped: !process.env.MARIADB_URL && 'MARIADB_URL is not set',
  },
  {
    title: 'TypeORM on SQLite',
    kind: 'sqlite',
    create: sqlite,
    driver: typeorm,
    skipped: !hasSqlite && 'better-sqlite3 is not installed',
  },
];

/** The one way in which the shared suites reach a database, whatever the driver. */
export class Store {}

/** Declares `suite` once for each driver and database, or for those that `only` accepts. */
export function onEachBackend(suite, only = () => true) {
  for (const { title, kind, create, driver, skipped } of BACKENDS) {
    const isTypeOrm = driver === typeorm;
    if (!only({ kind, isTypeOrm })) continue;
    if (skipped) {
      describe.skip(`${title} (skipped: ${skipped})`, () => suite({ kind, isTypeOrm }));
      continue;
    }
    describe(title, () => {
      const database = create();
      const moduleFor = (options = {}, extra = {}) => ({
        ...extra,
        imports: [...driver.imports(database, options), ...(extra.imports ?? [])],
        providers: [{ provide: Store, inject: [driver.token], useFactory: driver.connect }, ...(extra.providers ?? [])],
      });
      async function start(options, extra) {
        const { app, logs } = await standalone(moduleFor(options, extra));
        const dataSource = isTypeOrm ? app.get(DataSource) : undefined;
        return { app, logs, dataSource, tx: app.get(Transactions), ...app.get(Store) };
      }
      suite({ kind, isTypeOrm, database, ids: database.ids, moduleFor, start });
    });
  }
}

/** What a promise rejects with; it fails if the promise resolves. */
export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection, and got a success.')),
    (error) => error,
  );
}

export const boom = new Error('boom');

export function fail() {
  throw boom;
}

export function ignore() {}
