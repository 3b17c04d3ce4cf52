import { describe, expect, test } from '@jest/globals';
import { Controller, Inject, Post, Scope } from '@nestjs/common';
import { TransactionRollbackError } from 'drizzle-orm';
import { CompiledQuery, DummyDriver, Kysely, PostgresDialect } from 'kysely';
import { UnsupportedOperationError } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { boom, fail, failureOf, ignore } from '../transactions/support/backends.js';
import { Client, onEachServer, sharedQueue, withLibrary } from './support/each-library.js';

class StockDialect extends PostgresDialect {
  override createDriver = () => new DummyDriver();
}

onEachServer((server) => {
  describe('Drizzle', () => {
    const { library, start, ids } = withLibrary('Drizzle', server);

    test("tx.rollback() undoes the block with Drizzle's error", async () => {
      const { db } = await start();
      const run = db.transaction((tx) =>
        tx
          .insert(library.item)
          .values({ id: 1 })
          .then(() => tx.rollback()),
      );
      expect(await failureOf(run)).toBeInstanceOf(TransactionRollbackError);
      expect(await ids()).toEqual([]);
    });

    test('a statement that is prepared once runs in the transaction of each caller', async () => {
      const { db, tx, insert } = await start();
      const all = db.select({ id: library.item.id }).from(library.item).prepare('all_items');
      let seen;
      await failureOf(tx.run(() => insert(1).then(async () => fail((seen = await all.execute())))));
      expect([seen, await all.execute()]).toEqual([[{ id: 1 }], []]);
    });

    test('its logger sees only the queries of the application', async () => {
      const logged = [];
      const logger = { logQuery: (query) => logged.push(query) };
      const { transaction } = await start({ make: (pool) => library.transactional(library.create(pool, { logger })) });
      await transaction(({ insert }) => insert(1));
      expect(logged).toEqual([expect.stringContaining('insert')]);
    });
  });

  describe('Kysely', () => {
    const { library, moduleFor, start, ids } = withLibrary('Kysely', server);
    const insert = (db, id) => library.use(db).insert(id);

    test('a controlled transaction is a block, with savepoints', async () => {
      const { db, tx } = await start({ poolSize: 1 });
      async function controlled(offset, end) {
        const trx = await db.startTransaction().execute();
        await insert(trx, offset + 1);
        const marked = await trx.savepoint('mark').execute();
        for (const id of [2, 1]) {
          await insert(marked, offset + id).catch(ignore);
          await marked.rollbackToSavepoint('mark').execute();
        }
        await insert(marked, offset + 3);
        await marked.releaseSavepoint('mark').execute();
        await insert(await trx.savepoint('left open').execute(), offset + 4);
        await trx[end]().execute();
      }
      await controlled(0, 'commit');
      await controlled(10, 'rollback');
      await tx.run(() => controlled(20, 'rollback').then(() => controlled(30, 'commit')));
      await failureOf(tx.run(() => controlled(40, 'commit').then(fail)));
      expect(await ids()).toEqual([1, 3, 4, 31, 33, 34]);
    });

    test('commit() of a controlled transaction fails if a statement in it has', async () => {
      const { db } = await start({ poolSize: 1 });
      const trx = await db.startTransaction().execute();
      await insert(trx, 1);
      await insert(await trx.savepoint('mark').execute(), 1).catch(ignore);
      expect((await failureOf(trx.commit().execute())).code).toBe('TRANSACTION_ABORTED');
      await trx.rollback().execute();
      expect(await db.selectFrom('item').selectAll().execute()).toEqual([]);
    });

    test('derived clients keep their plugins and have the same transaction method', async () => {
      const { db } = await start();
      const plugin = { transformQuery: ({ node }) => node, transformResult: async () => ({ rows: ['plugged'] }) };
      const read = (client) => client.transaction().execute((trx) => trx.selectFrom('item').selectAll().execute());
      expect(await read(db.withPlugin(plugin).withTables())).toEqual(['plugged']);
      expect(await read(db.withPlugin(plugin).withoutPlugins())).toEqual([]);
      expect(await db.connection().execute(read)).toEqual([]);
      const tables = await db.transaction().execute((trx) => trx.introspection.getTables());
      expect(tables.map(({ name }) => name)).toContain('item');
    });

    test('a transaction or a connection that is used after its callback is refused as on a plain pool', async () => {
      const { db, tx } = await start({ outside: 'allow' });
      // The first releases of 0.28 refuse nothing.
      async function useLate(client) {
        const kept = [];
        await client.transaction().execute(async (trx) => kept.push(trx, trx.withoutPlugins()));
        await failureOf(client.transaction().execute(async (trx) => fail(kept.push(trx))));
        await client.connection().execute(async (lent) => kept.push(lent, lent.withoutPlugins()));
        return Promise.all(
          kept.map((late) =>
            library
              .use(late)
              .find(1)
              .catch(({ message }) => message),
          ),
        );
      }
      const refusals = await useLate(new Kysely({ dialect: new StockDialect() }));
      expect([await useLate(db), await tx.run(() => useLate(db))]).toEqual([refusals, refusals]);
    });

    test('a statement that waits for its turn does not keep back the nested block that has it', async () => {
      const { db, tx } = await start();
      await db.transaction().execute(async (trx) => {
        const [wrote, waits] = [deferred(), deferred()];
        const nested = tx.run({ propagation: 'NESTED' }, async () => {
          await insert(trx, 1).then(wrote.resolve);
          await waits.promise.then(() => insert(trx, 2));
        });
        await wrote.promise;
        await Promise.all([insert(trx, 3), waits.resolve(), nested]);
      });
      expect(await ids()).toEqual([1, 2, 3]);
    });

    test('connection() treats an aborted signal as this release of Kysely does', async () => {
      const { db, tx } = await start();
      const stock = new Kysely({ dialect: new StockDialect() });
      const outcome = (client) =>
        client
          .connection()
          .execute(async () => 'ran', { signal: AbortSignal.abort(boom) })
          .catch((error) => error.message);
      expect(await tx.run(() => outcome(db))).toBe(await outcome(stock));
    });

    test('its log has only the queries of the application', async () => {
      const logged = [];
      const log = ({ query }) => void logged.push(query.sql);
      const { transaction } = await start({ make: (pool) => library.transactional(library.create(pool, { log })) });
      await transaction(({ insert }) => insert(1));
      expect(logged).toEqual([expect.stringContaining('insert')]);
    });

    test('a session setting in onCreateConnection is never skipped', async () => {
      const setting = server.kind === 'postgres' ? "SET application_name = 'a'" : "SET @name = 'a'";
      const onCreateConnection = (connection) => connection.executeQuery(CompiledQuery.raw(setting));
      const make = (pool) =>
        library.transactional(new Kysely({ dialect: library.dialectOn(pool, { onCreateConnection }) }));
      const { tx, sql } = await start({ make });
      const read = () =>
        sql(server.kind === 'postgres' ? "SELECT current_setting('application_name') AS name" : 'SELECT @name AS name');
      expect([await tx.run(read), await read()]).toEqual(Array(2).fill([{ name: 'a' }]));
    });

    test('a subclass keeps its own members, also for a request whose task another request runs', async () => {
      class Database extends Kysely {
        #offset = 10;
        constructor(pool) {
          super({ dialect: library.dialectOn(pool) });
          library.transactional(this);
        }
        add(id) {
          return insert(this, id + this.#offset);
        }
      }
      const queue = sharedQueue();
      let requests = 0;
      @Controller({ scope: Scope.REQUEST })
      class Routes {
        @Inject(Client) db;
        @Post() async post() {
          const id = ++requests;
          const task = queue.add(() => this.db.add(id).then(() => insert(this.db.withoutPlugins(), id)));
          if (id === 2) await queue.drain().then(fail);
          return task.then(() => this.db instanceof Database);
        }
      }
      const { call } = await serve(moduleFor({ make: (pool) => new Database(pool) }, { controllers: [Routes] }));
      const replies = await Promise.all([1, 2].map(() => call('/', { method: 'POST' })));
      expect(replies.map(({ body }) => String(body))).toContain('true');
      expect(await ids()).toEqual([1, 11]);
    });
  });

  describe('Knex', () => {
    const { moduleFor, start, ids } = withLibrary('Knex', server);

    test('withUserParams, raw and transactionProvider of a request-scoped class stay with its request', async () => {
      const queue = sharedQueue();
      let requests = 0;
      @Controller({ scope: Scope.REQUEST })
      class Routes {
        @Inject(Client) db;
        @Post() async post() {
          const id = ++requests;
          const task = queue.add(async () => {
            const derived = this.db.withUserParams({ id });
            await derived('item').insert(derived.userParams);
            await this.db.raw('INSERT INTO item (id) VALUES (?)', [id + 10]);
            const trx = await this.db.transactionProvider()();
            await trx('item')
              .insert({ id: id + 20 })
              .then(trx.commit);
          });
          if (id === 2) await queue.drain().then(fail);
          await task;
        }
      }
      const { call } = await serve(moduleFor({}, { controllers: [Routes] }));
      await Promise.all([1, 2].map(() => call('/', { method: 'POST' })));
      expect(await ids()).toEqual([1, 11, 21]);
    });

    test('a transaction without a callback is a block, and is never retried', async () => {
      const { db, tx } = await start({ poolSize: 1, retry: { attempts: 3 } });
      async function manual(id, end) {
        const trx = await db.transaction();
        await db('item').transacting(trx).insert({ id });
        await trx[end]();
        expect(trx.isCompleted()).toBe(true);
        await trx.executionPromise;
      }
      await manual(1, 'commit');
      expect(await ids()).toEqual([1]);
      await manual(2, 'rollback');
      await tx.run(() => manual(3, 'rollback').then(() => manual(4, 'commit')));
      await failureOf(tx.run(() => manual(5, 'commit').then(fail)));
      if (server.kind === 'postgres') {
        const trx = await db.transaction();
        await trx.raw(`DO $$ BEGIN RAISE EXCEPTION 'conflict' USING ERRCODE = '40001'; END $$`).catch(ignore);
        expect((await failureOf(trx.commit())).code).toBe('TRANSACTION_ABORTED');
      }
      expect(await ids()).toEqual([1, 4]);
    });

    test('commit() fails if nothing was stored', async () => {
      const { db } = await start();
      const trx = await db.transaction();
      await trx('item')
        .insert([{ id: 1 }, { id: 1 }])
        .catch(ignore);
      expect((await failureOf(trx.commit())).code).toBe('TRANSACTION_ABORTED');
    });

    test('a callback may commit or roll back by itself', async () => {
      const { db } = await start();
      const run = (id, end, config) =>
        db.transaction(
          (trx) =>
            void trx('item')
              .insert({ id })
              .then(() => end(trx)),
          config,
        );
      expect(await run(1, (trx) => trx.commit('kept'))).toBe('kept');
      expect(await run(2, (trx) => trx.rollback())).toBeUndefined();
      expect(await failureOf(run(3, (trx) => trx.rollback(boom)))).toBe(boom);
      await failureOf(run(4, (trx) => trx.rollback(), { doNotRejectOnRollback: false }));
      await db.transaction((trx) =>
        trx('item')
          .insert({ id: 5 })
          .then(() => trx.rollback()),
      );
      expect(await ids()).toEqual([1]);
    });

    test('batchInsert, withUserParams and query events work', async () => {
      const { db, tx } = await start();
      const queries = [];
      db.on('query', ({ sql }) => queries.push(sql));
      await tx.run(async () => {
        await db.batchInsert('item', [{ id: 1 }, { id: 1 }], 1).catch(ignore);
        await db.withUserParams({ id: 2 }).transaction((trx) => trx('item').insert(trx.userParams));
      });
      expect(queries).toEqual(Array(3).fill(expect.stringContaining('insert')));
      expect(await ids()).toEqual([2]);
    });

    test('columnInfo() describes a table, also in a transaction', async () => {
      const { db } = await start();
      const columns = async (client) => Object.keys(await client('item').columnInfo()).sort();
      expect([await columns(db), await db.transaction(columns)]).toEqual(Array(2).fill(['amount', 'id']));
    });

    test('a timeout that would cancel on a connection of its own is refused', async () => {
      const { db } = await start();
      const cancelling = (client) => client('item').timeout(1000, { cancel: true });
      expect(() => cancelling(db)).toThrow(/timeout option of @Transactional/);
      expect(await failureOf(db.transaction(cancelling))).toBeInstanceOf(UnsupportedOperationError);
    });
  });
});
