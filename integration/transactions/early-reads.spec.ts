import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from '@jest/globals';
import { getRepositoryToken } from '@nestjs/typeorm';
import { TransactionAbortedError, TransactionTimeoutError } from 'nest-execution/transactions';
import { deferred, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from './support/backends.js';
import { Item } from './support/entities.js';
import { proxyTo } from './support/proxy.js';

const READ = 'SELECT id FROM item ORDER BY id';

onEachBackend(
  ({ kind, isTypeOrm, database, start, ids }) => {
    const isPostgres = kind === 'postgres';
    const level = isPostgres ? {} : { isolation: 'READ COMMITTED' };

    /** `packets(work)` gives what is sent to the server meanwhile. The first read, which asks the catalog, is over. */
    async function startWatched(options = level) {
      const proxy = await proxyTo(database.url);
      const store = await start({ url: proxy.url, poolSize: 1, ...options });
      await store.tx.run(() => store.sql(READ));
      async function packets(work) {
        const before = proxy.sent.length;
        await work();
        return proxy.sent.slice(before);
      }
      const begins = async (work) => (await packets(work)).some((packet) => /BEGIN|START TRANSACTION/.test(packet));
      return { ...store, packets, begins };
    }

    async function whileItemIsLocked(work) {
      const { tx, sql } = await start();
      const [locked, done] = [deferred(), deferred()];
      const holder = tx.run(() => sql('LOCK TABLE item').then(() => (locked.resolve(), done.promise)));
      await locked.promise;
      await work().finally(() => (done.resolve(), holder));
    }

    const waiters = `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`;

    test('a transaction that only reads never begins', async () => {
      const { tx, sql, begins } = await startWatched();
      expect(await begins(() => tx.run(() => sql(READ).then(() => sql(READ))))).toBe(false);
      expect(await begins(() => tx.run({ readOnly: true }, () => sql(READ)))).toBe(false);
    });

    test("begin: 'first-statement' begins with a read, from the settings or from one block", async () => {
      const always = await startWatched({ ...level, begin: 'first-statement' });
      expect(await always.begins(() => always.tx.run(() => always.sql(READ)))).toBe(true);
      expect(await always.begins(() => always.tx.run({ begin: 'first-write' }, () => always.sql(READ)))).toBe(false);
      const { tx, sql, begins } = await startWatched();
      expect(await begins(() => tx.run({ begin: 'first-statement' }, () => sql(READ)))).toBe(true);
      expect(await begins(() => tx.run(() => tx.run({ begin: 'first-statement' }, () => sql(READ))))).toBe(true);
    });

    test.each(['REPEATABLE READ', 'SERIALIZABLE'])('at %s the first read begins it', async (isolation) => {
      const { tx, sql, begins } = await startWatched();
      expect(await begins(() => tx.run({ isolation }, () => sql(READ)))).toBe(true);
      expect(await begins(() => tx.run(() => tx.run({ isolation }, () => sql(READ))))).toBe(true);
    });

    test('no connection is kept between a read and the first write', async () => {
      const { tx, sql, insert } = await startWatched({ ...level, acquireTimeout: 2000 });
      const [read, resume] = [deferred(), deferred()];
      const slow = tx.run(() => sql(READ).then(() => (read.resolve(), resume.promise.then(() => insert(1)))));
      await read.promise;
      await tx.run(() => insert(2));
      resume.resolve();
      await slow;
      expect(await ids()).toEqual([1, 2]);
    });

    test('a read sees the writes that were issued before it, awaited or not, and no later one', async () => {
      const { app, tx, sql, insert } = await start(level);
      const writes = [insert, (id) => sql(`INSERT INTO item (id) VALUES (${id})`)];
      if (isTypeOrm) writes.push((id) => app.get(getRepositoryToken(Item)).save({ id }));
      for (const write of writes) {
        for (const onStatementError of ['abort', 'continue']) {
          let seen;
          const run = tx.run({ onStatementError }, async () => {
            const [before, , after] = await Promise.all([sql(READ), write(1), sql(READ)]);
            fail((seen = [before, after]));
          });
          expect(await failureOf(run)).toBe(boom);
          expect(seen).toEqual([[], [{ id: 1 }]]);
        }
      }
      expect(await ids()).toEqual([]);
    });

    test('a failed early read dooms the transaction, as a later one does', async () => {
      const { tx, sql, insert } = await start(level);
      const bad = () => sql('SELECT missing FROM item').catch(ignore);
      expect(await failureOf(tx.run(bad))).toBeInstanceOf(TransactionAbortedError);
      expect(await failureOf(tx.run(() => bad().then(() => insert(1))))).toBeInstanceOf(TransactionAbortedError);
      expect(await failureOf(tx.run(() => Promise.all([bad(), insert(1)])))).toBeInstanceOf(TransactionAbortedError);
      await tx.run(() => tx.run({ propagation: 'NESTED' }, bad).catch(() => insert(2)));
      await tx.run({ onStatementError: 'continue' }, () => bad().then(() => insert(3)));
      expect(await ids()).toEqual([2, 3]);
    });

    test('hooks, isActive() and MANDATORY work although nothing began', async () => {
      const { tx, sql } = await start(level);
      const events = [];
      async function read() {
        await sql(READ);
        tx.onCommit(() => events.push('commit'));
        tx.onRollback(() => events.push('rollback'));
        events.push(await tx.run({ propagation: 'MANDATORY' }, () => tx.isActive()));
      }
      await tx.run(read);
      await failureOf(tx.run(() => read().then(fail)));
      expect(events).toEqual([true, 'commit', true, 'rollback']);
    });

    if (!isPostgres) {
      test("at the server's default level the first read begins it", async () => {
        const { tx, sql, begins } = await startWatched({});
        expect(await begins(() => tx.run(() => sql(READ)))).toBe(true);
      });
      return;
    }

    beforeAll(async () => {
      await database.query('CREATE TABLE hit (id int)');
      await database.query(
        'CREATE FUNCTION hit() RETURNS int LANGUAGE sql AS $$ INSERT INTO hit VALUES (1) RETURNING id $$',
      );
      await database.query('CREATE VIEW counted AS SELECT hit() AS id');
    });

    test('a read is one round trip, and a read and a write are three', async () => {
      const { tx, sql, packets } = await startWatched();
      expect(await packets(() => tx.run(() => sql(READ)))).toHaveLength(1);
      expect(await packets(() => tx.run(() => sql(READ).then(() => sql('DELETE FROM item'))))).toHaveLength(3);
    });

    test.each([
      ['in a transaction', (tx, read) => tx.run(read)],
      ['under a timeout', (tx, read) => tx.run({ timeout: 30_000 }, read)],
      ['outside any transaction', (_, read) => read()],
    ])('reads %s keep their connection and leave nothing set on it, whether or not they fail', async (_, around) => {
      const { tx, sql } = await start({ poolSize: 1 });
      const session = () =>
        tx.run(() =>
          sql(`SELECT pg_backend_pid() AS pid, current_setting('transaction_read_only') AS read_only,
            current_setting('statement_timeout') AS timeout`),
        );
      const before = await session();
      for (let round = 0; round < 2; round++) {
        expect(await around(tx, () => sql('SELECT count(*)::int AS n FROM item'))).toEqual([{ n: 0 }]);
        await expect(around(tx, () => sql('SELECT 1 / count(*) FROM item'))).rejects.toThrow('division by zero');
        expect(await around(tx, () => sql('SELECT id FROM item WHERE id = $1', [1]))).toEqual([]);
        expect(await around(tx, () => sql("SELECT ';é' AS text; -- and no more"))).toEqual([{ text: ';é' }]);
        await expect(around(tx, () => sql('SELECT id FROM item WHERE'))).rejects.toThrow('syntax error');
      }
      expect(await session()).toEqual(before);
    });

    test('reads run side by side', async () => {
      const { tx, sql } = await start();
      let reading;
      await whileItemIsLocked(async () => {
        reading = tx.run(() => Promise.all([sql(READ), sql(READ), sql(READ)]));
        await until(async () => (await database.query(waiters)).length === 3);
      });
      expect(await reading).toEqual([[], [], []]);
    });

    test('a timeout ends an early read, on the server too', async () => {
      const { tx, sql } = await start();
      await whileItemIsLocked(async () => {
        expect(await failureOf(tx.run({ timeout: 300 }, () => sql(READ)))).toBeInstanceOf(TransactionTimeoutError);
        await until(async () => (await database.query(waiters)).length === 0);
      });
    });

    test("the server's default level decides, whatever the driver assumes", async () => {
      await database.query(`ALTER DATABASE ${database.name} SET default_transaction_isolation = 'repeatable read'`);
      try {
        const { tx, sql } = await start();
        const counts = await tx.run(async () => {
          const before = await sql(READ);
          await database.query('INSERT INTO item (id) VALUES (1)');
          return [before, await tx.run({ isolation: 'REPEATABLE READ' }, () => sql(READ))];
        });
        expect(counts).toEqual([[], []]);
      } finally {
        await database.query(`ALTER DATABASE ${database.name} RESET default_transaction_isolation`);
      }
    });

    test('what a view writes is undone with the transaction, five seconds after the view has replaced a table', async () => {
      await database.query('CREATE TABLE changing (id int)');
      const { tx, sql } = await start();
      await tx.run(() => sql('SELECT id FROM changing'));
      await database.query('DROP TABLE changing; CREATE VIEW changing AS SELECT hit() AS id');
      await sleep(5050);
      for (const view of ['changing', 'counted']) {
        expect(await failureOf(tx.run(() => sql(`SELECT id FROM ${view}`).then(fail)))).toBe(boom);
      }
      expect(await database.query('SELECT id FROM hit')).toEqual([]);
      await tx.run(() => sql('SELECT id FROM changing'));
      expect(await database.query('SELECT id FROM hit')).toEqual([{ id: 1 }]);
    });
  },
  ({ kind }) => kind !== 'sqlite',
);
