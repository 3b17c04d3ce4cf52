import { once } from 'node:events';
import { Writable } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { Controller, Inject, Post } from '@nestjs/common';
import { NoTransactionError } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { failureOf } from '../transactions/support/backends.js';
import { POOLS } from '../transactions/support/drivers.js';
import { Client, onEachServer, withLibrary } from './support/each-library.js';

const STREAMING = { postgres: ['Kysely', 'Knex'], mariadb: ['Drizzle', 'Kysely', 'Knex'] };
const MANY = Array.from({ length: 2000 }, (_, index) => index + 1);

async function idsIn(rows) {
  const found = [];
  for await (const { id } of rows) found.push(id);
  return found.sort((one, other) => one - other);
}

onEachServer((server) => {
  describe.each(STREAMING[server.kind])('a stream of %s', (name) => {
    const { library, moduleFor, start, ids } = withLibrary(name, server);
    const fill = () => server.database.query(`INSERT INTO item (id) VALUES ${MANY.map((id) => `(${id})`)}`);

    test('has every row, with those of its transaction, and then gives the turn back', async () => {
      await fill();
      const { tx, insert, stream, transaction } = await start({ poolSize: 1 });
      expect(await idsIn(stream())).toEqual(MANY);
      await tx.run(async () => {
        await insert(0);
        expect(await transaction((inner) => idsIn(inner.stream()))).toEqual([0, ...MANY]);
        await insert(-1);
      });
      expect(await ids()).toEqual([-1, 0, ...MANY]);
    });

    test('that is left early gives the turn back', async () => {
      await fill();
      const { tx, insert, stream } = await start({ poolSize: 1 });
      await tx.run(async () => {
        for await (const row of stream()) if (row) break;
        await insert(0);
      });
      expect(await ids()).toEqual([0, ...MANY]);
    });

    test('that outlives its transaction fails, and does not end as if it were complete', async () => {
      await fill();
      const { tx, stream, find } = await start({ poolSize: 1 });
      let rows;
      const run = tx.run(async () => void (await (rows = stream()[Symbol.asyncIterator]()).next()));
      const code = await run.catch((error) => error.code);
      // Before 1.0, Drizzle reads through a listener, as a pipe does.
      const isPiped = name === 'Drizzle' && !(await import('drizzle-orm')).defineRelations;
      expect(code).toBe(isPiped ? 'UNFINISHED_WORK' : undefined);
      expect((await failureOf(idsIn(rows))).code).toBe('TRANSACTION_ENDED');
      expect(await find(1)).toMatchObject({ id: 1 });
    });

    test('that is left just before the end lets the transaction commit', async () => {
      await fill();
      const { tx, insert, stream } = await start({ poolSize: 1 });
      await tx.run(async () => {
        await insert(0);
        for await (const row of stream()) if (row) break;
      });
      expect(await ids()).toEqual([0, ...MANY]);
    });

    test('has a connection of its own in an existing app, so that a handler can write while it reads', async () => {
      await fill();
      @Controller()
      class Routes {
        @Inject(Client) db;
        @Post() async copy() {
          const { stream, insert } = library.use(this.db);
          for await (const { id } of stream()) if (id % 1000 === 1) await insert(-id);
        }
      }
      const { kind, database } = server;
      const pool =
        kind === 'postgres' ? { connectionString: database.url } : { uri: database.url.replace(/^mariadb:/, 'mysql:') };
      const imports = [POOLS[kind].TransactionalModule.forExistingApp({ pool, acquireTimeout: 5000 })];
      const { call } = await serve({ ...moduleFor(), imports, controllers: [Routes] });
      expect([(await call('/', { method: 'POST' })).status, await ids()]).toEqual([201, [-1001, -1, ...MANY]]);
    });

    if (name === 'Knex') {
      test('that is piped at the end fails the transaction, and names the fix', async () => {
        await fill();
        const { tx, stream } = await start({ poolSize: 1 });
        const stalled = new Writable({ objectMode: true, write() {} });
        expect((await failureOf(tx.run(() => void stream().pipe(stalled)))).message).toContain('@HoldExecution');
      });

      test('that is first read after the end fails, and does not hang', async () => {
        await fill();
        const { tx, stream, find } = await start({ poolSize: 1 });
        const { rows } = await tx.run(async () => {
          const rows = stream();
          await once(rows, 'readable');
          return { rows };
        });
        await find(1);
        expect((await failureOf(idsIn(rows))).code).toBe('TRANSACTION_ENDED');
      });
    }

    test("gives its reader the database's error, or a refusal", async () => {
      const { tx, stream } = await start({ poolSize: 1, outside: 'error' });
      expect((await failureOf(tx.run(() => idsIn(stream('missing'))))).message).toMatch(/missing/);
      expect(await failureOf(idsIn(stream()))).toBeInstanceOf(NoTransactionError);
      expect(await tx.run(() => idsIn(stream()))).toEqual([]);
    });
  });
});
