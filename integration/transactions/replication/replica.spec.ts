import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Controller, Get, Inject } from '@nestjs/common';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Transactional } from 'nest-execution/transactions';
import pg from 'pg';
import { serve } from '../../support/app.js';
import { until } from '../../support/timing.js';
import { fail, failureOf, onEachBackend, Store } from '../support/backends.js';
import { ITEM_TABLE } from '../support/entities.js';

const READ = 'SELECT id FROM item WHERE id < 10 ORDER BY id';
const [STALE, FRESH] = [[{ id: 1 }], [{ id: 1 }, { id: 2 }]];

let servers, urls;

async function query(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

// The standby has the row 1, and lags behind the row 2.
beforeAll(async () => {
  servers = fork('integration/transactions/replication/servers.mjs', { execArgv: [] });
  [urls] = await once(servers, 'message');
  await query(urls.url, `${ITEM_TABLE}; INSERT INTO item (id) VALUES (1)`);
  await until(() =>
    query(urls.replicaUrl, READ).then(
      ({ rowCount }) => rowCount,
      () => false,
    ),
  );
  await query(urls.replicaUrl, 'SELECT pg_wal_replay_pause()');
  await until(
    async () => (await query(urls.replicaUrl, "SELECT WHERE pg_get_wal_replay_pause_state() = 'paused'")).rowCount,
  );
  await query(urls.url, 'INSERT INTO item (id) VALUES (2)');
}, 120_000);

afterAll(async () => {
  servers.disconnect();
  await once(servers, 'exit');
});

onEachBackend(
  ({ start, moduleFor }) => {
    test('early reads go to the primary unless a replica is asked for', async () => {
      const { tx, sql } = await start(urls);
      expect(await tx.run(() => sql(READ))).toEqual(FRESH);
      expect(await tx.run({ readsFrom: 'replica' }, () => sql(READ))).toEqual(STALE);
      expect(await tx.run({ readOnly: true }, () => sql(READ))).toEqual(STALE);
    });

    test('from the first write on, and for a lock, reads are on the primary', async () => {
      const { tx, sql, insert } = await start({ ...urls, readsFrom: 'replica' });
      const seen = [];
      await failureOf(
        tx.run(async () => {
          seen.push(await sql(READ), await tx.run({ readsFrom: 'primary' }, () => sql(READ)));
          await insert(3);
          fail(seen.push(await sql(READ)));
        }),
      );
      expect(seen).toEqual([STALE, FRESH, [...FRESH, { id: 3 }]]);
      expect(await tx.run(() => sql(`${READ} FOR UPDATE`))).toEqual(FRESH);
    });

    test('a handler chooses with @Transactional', async () => {
      @Controller()
      class Routes {
        @Inject(Store) store;
        @Get() @Transactional({ readsFrom: 'replica' }) list() {
          return this.store.sql(READ);
        }
      }
      const { call } = await serve(moduleFor(urls, { controllers: [Routes] }));
      expect((await call('/')).body).toEqual(STALE);
    });
  },
  ({ kind }) => kind === 'postgres',
);
