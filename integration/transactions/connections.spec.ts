import { ConflictException } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { sleep, until } from '../support/timing.js';
import { failureOf, onEachBackend } from './support/backends.js';

const SERVERS = {
  postgres: {
    pause: 'SELECT pg_sleep(0.05)::text',
    lock: 'SELECT pg_advisory_lock(7)::text',
    unlock: 'SELECT pg_advisory_unlock(7)',
    holders: `SELECT pid FROM pg_locks JOIN pg_database ON pg_database.oid = database
      WHERE locktype = 'advisory' AND datname = current_database()`,
  },
  mariadb: {
    pause: 'SELECT sleep(0.05)',
    lock: 'SELECT get_lock(database(), 5)',
    unlock: 'SELECT release_lock(database())',
    holders: 'SELECT 1 FROM dual WHERE is_used_lock(database()) IS NOT NULL',
  },
};

onEachBackend(
  ({ kind, name, database, start, ids }) => {
    const { pause, lock, unlock, holders } = SERVERS[kind];

    test('a queue that keeps moving may outlast acquireTimeout', async () => {
      const { tx, sql, insert } = await start({ acquireTimeout: 1000 });
      await tx.run(() => Promise.all([...Array.from({ length: 30 }, () => sql(pause)), insert(1)]));
      expect(await ids()).toEqual([1]);
    });

    test.each(['REQUIRED', 'NESTED'])(
      "the unlock after a failed statement of a %s block runs, and the handler's error stands",
      async (propagation) => {
        const { tx, sql, insert } = await start({ poolSize: 1 });
        async function create() {
          await sql(lock);
          try {
            await insert(1);
            await insert(1);
          } catch {
            throw new ConflictException();
          } finally {
            await sql(unlock);
          }
        }
        expect(await failureOf(tx.run(() => tx.run({ propagation }, create)))).toBeInstanceOf(ConflictException);
        expect({ holders: await database.query(holders), rows: await ids() }).toEqual({ holders: [], rows: [] });
      },
    );

    test('a session lock that failed work leaves behind goes with its connection', async () => {
      const { tx, sql, insert } = await start({ poolSize: 1 });
      await failureOf(tx.run(() => sql(lock).then(() => insert(1).then(() => insert(1)))));
      await until(async () => (await database.query(holders)).length === 0);
    });

    test('warns once of a connection that is held idle, with the statement that began the transaction', async () => {
      const { tx, sql, logs } = await start({ idleWarning: 100 });
      await tx.run(() => sleep(200));
      expect(logs.warnings).toEqual([]);
      for (let count = 0; count < 2; count++) await tx.run(() => sql('DELETE FROM item').then(() => sleep(300)));
      expect(logs.warnings).toEqual([expect.stringMatching(/idle for 100 ms.*DELETE FROM item/)]);
    });

    // Knex takes its answers through callbacks, where an async stack ends with or without this package.
    if (name === 'Knex') return;

    test("a failed statement's stack reaches the code that awaits it", async () => {
      const { tx, sql } = await start();
      for (const statement of ['SELECT missing FROM item', 'DELETE FROM missing']) {
        async function theUsersFunction() {
          await sql(statement);
        }
        expect((await failureOf(tx.run(theUsersFunction))).stack).toContain('theUsersFunction');
      }
    });
  },
  ({ kind }) => kind !== 'sqlite',
);
