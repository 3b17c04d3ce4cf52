import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe } from '@jest/globals';
import mysql from 'mysql2/promise';
import { Transactions } from 'nest-execution/transactions';
import { DataSource } from 'typeorm';
import { standalone } from '../../support/app.js';
import { freshDatabase } from '../../support/database.js';
import { nestMajor } from '../../support/project.js';
import { library, plainMysql, plainPg, typeorm, typeOrmRoot } from './drivers.js';
import { ITEM_TABLE } from './entities.js';
import { LIBRARIES } from './libraries.js';

const { SQLITE_DRIVER } = process.env;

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
  const Database = createRequire(SQLITE_DRIVER)(SQLITE_DRIVER);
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

export { typeOrmRoot };

export const SERVERS = {
  postgres: { title: 'PostgreSQL', create: postgres },
  mariadb: { title: 'MariaDB', create: mariadb, skipped: !process.env.MARIADB_URL && 'MARIADB_URL is not set' },
  sqlite: { title: 'SQLite', create: sqlite, skipped: !SQLITE_DRIVER && 'no driver is built for this Node' },
};

const on = (kind, name, driver) => ({
  ...SERVERS[kind],
  title: `${name} on ${SERVERS[kind].title}`,
  kind,
  name,
  driver,
});

const BACKENDS = [
  on('postgres', 'TypeORM', typeorm),
  { ...on('postgres', 'pg', plainPg), title: 'pg' },
  on('mariadb', 'TypeORM', typeorm),
  on('sqlite', 'TypeORM', typeorm),
  { ...on('mariadb', 'mysql2', plainMysql), title: 'mysql2' },
  ...['postgres', 'mariadb'].flatMap((kind) =>
    Object.keys(LIBRARIES).map((name) => on(kind, name, library(name, kind))),
  ),
].filter(isChosen);

/** No library depends on the major of Nest, so each project takes one server for them and the suites stay short. */
function isChosen({ title, kind, name }) {
  if (process.env.BACKENDS) return new RegExp(process.env.BACKENDS).test(title);
  return !(name in LIBRARIES) || kind === (nestMajor === 12 ? 'postgres' : 'mariadb');
}

/** The one way in which the shared suites reach a database, whatever the driver. */
export class Store {}

/**
 * Declares `suite` once for each driver or library and database, or for those that `only` accepts. The variable
 * `BACKENDS` is a pattern that picks them by title.
 */
export function onEachBackend(suite, only = () => true) {
  for (const { title, kind, name, create, driver, skipped } of BACKENDS) {
    const isTypeOrm = driver === typeorm;
    const backend = { kind, name, isTypeOrm, isLibrary: name in LIBRARIES };
    if (!only(backend)) continue;
    if (skipped) {
      describe.skip(`${title} (skipped: ${skipped})`, () => suite(backend));
      continue;
    }
    describe(title, () => {
      const database = create();
      if (driver.preload) beforeAll(driver.preload, 120_000);
      const moduleFor = (options = {}, extra = {}) => ({
        ...extra,
        imports: [...driver.imports(database, options), ...(extra.imports ?? [])],
        providers: [{ provide: Store, inject: driver.inject, useFactory: driver.connect }, ...(extra.providers ?? [])],
      });
      async function start(options, extra) {
        const { app, logs } = await standalone(moduleFor(options, extra));
        const dataSource = isTypeOrm ? app.get(DataSource) : undefined;
        return { app, logs, dataSource, tx: app.get(Transactions), ...app.get(Store) };
      }
      suite({ ...backend, database, ids: database.ids, moduleFor, start });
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
