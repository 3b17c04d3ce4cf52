import { beforeAll, beforeEach } from '@jest/globals';
import { Controller, Get, Inject, Query } from '@nestjs/common';
import * as typeorm from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { onEachBackend, typeOrmRoot } from '../transactions/support/backends.js';
import { POOLS } from '../transactions/support/drivers.js';
import { LIBRARIES } from '../transactions/support/libraries.js';

/** The application's way to its database: `sql(text)`, `insert(id)` and `transaction(work, { isolation })`. */
export class Db {}

/** A controller named `Routes` with a handler for each function, which is given the `Db` and the query string. */
export function routesOf(handlers) {
  @Controller()
  class Routes {
    @Inject(Db) db;
  }
  for (const [name, handler] of Object.entries<any>(handlers)) {
    const { [name]: value } = {
      [name](query) {
        return handler(this.db, query);
      },
    };
    Object.defineProperty(Routes.prototype, name, { value, writable: true, configurable: true });
    Query()(Routes.prototype, name, 0);
    Get(name)(Routes.prototype, name, { value });
  }
  return Routes;
}

function ofManager(manager) {
  return {
    sql: (text) => manager.query(text),
    insert: (id) => manager.insert('item', { id }),
    transaction: (work, { isolation } = {}) =>
      manager.transaction(...(isolation ? [isolation] : []), (inner) => work(ofManager(inner))),
  };
}

function ofPool(kind, given) {
  const pool = kind === 'postgres' ? given : given.promise();
  const on = (client) => ({
    sql: (text) => client.query(text).then((answer) => answer.rows ?? answer[0]),
    insert: (id) => client.query(`INSERT INTO item (id) VALUES (${kind === 'postgres' ? '$1' : '?'})`, [id]),
  });
  async function transaction(work, { isolation } = {}) {
    const client = await (kind === 'postgres' ? pool.connect() : pool.getConnection());
    const level = isolation ? [`SET TRANSACTION ISOLATION LEVEL ${isolation}`] : [];
    try {
      for (const sql of kind === 'postgres' ? ['BEGIN', ...level] : [...level, 'BEGIN']) await client.query(sql);
      const result = await work(on(client));
      await client.query('COMMIT');
      return result;
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  }
  return { ...on(pool), transaction };
}

function dbProvider({ kind, name, isTypeOrm, isLibrary }) {
  if (isTypeOrm) return { provide: Db, inject: [DataSource], useFactory: ({ manager }) => ofManager(manager) };
  async function useFactory(pool) {
    if (!isLibrary) return ofPool(kind, pool);
    const { create, transactional, use } = await LIBRARIES[name](kind);
    return use(transactional(create(pool)));
  }
  return { provide: Db, inject: [POOLS[kind].TransactionalPool], useFactory };
}

/** The configuration of a pool on a test database. */
export function poolOn(kind, { url }) {
  return kind === 'postgres' ? { connectionString: url } : { uri: url.replace(/^mariadb:/, 'mysql:') };
}

/**
 * Declares `suite` for each library and database, with the tables `item` and `child`. Its `adopt(options, metadata)`
 * serves an application under `forExistingApp`, or under `forExistingAppAsync` if `options` is a function.
 */
export function onEachAdopter(suite, only?) {
  onEachBackend((backend) => {
    const { kind, isTypeOrm, database } = backend;
    const subpath = isTypeOrm ? typeorm : POOLS[kind];
    beforeAll(() =>
      database.query(
        `CREATE TABLE child (id int PRIMARY KEY, item_id int, made timestamp DEFAULT CURRENT_TIMESTAMP,
          FOREIGN KEY (item_id) REFERENCES item (id) ON DELETE CASCADE)`,
      ),
    );
    beforeEach(() => database.query('DELETE FROM child'));

    function preset(options) {
      const base = isTypeOrm ? {} : { pool: poolOn(kind, database) };
      if (typeof options !== 'function') return subpath.TransactionalModule.forExistingApp({ ...base, ...options });
      const useFactory = async () => ({ ...base, ...(await options()) });
      return subpath.TransactionalModule.forExistingAppAsync({ useFactory });
    }

    async function adopt(options, { imports = [], providers = [], ...metadata } = {}) {
      const served = await serve({
        ...metadata,
        imports: [...(isTypeOrm ? [typeOrmRoot(database)] : []), preset(options), ...imports],
        providers: [dbProvider(backend), ...providers],
      });
      return { ...served, db: served.app.get(Db), rehearsal: served.app.get(subpath.Rehearsal) };
    }
    suite({ ...backend, subpath, adopt });
  }, only);
}
