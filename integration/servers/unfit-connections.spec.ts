import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, test } from '@jest/globals';
import { AcquireTimeoutError } from 'nest-execution/transactions';
import { until } from '../support/timing.js';
import { failureOf, ignore, onEachBackend } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { connectionOf, driversOf, PLAIN } from './support/connections.js';

const SERVERS = {
  postgres: { id: 'SELECT pg_backend_pid() AS id', demote: 'SET default_transaction_read_only = on' },
  mariadb: { id: 'SELECT connection_id() AS id', demote: 'SET SESSION TRANSACTION READ ONLY' },
};
const INSERT = 'INSERT INTO item (id) VALUES (1)';

onEachBackend(
  ({ kind, start, ids }) => {
    const { id, demote } = SERVERS[kind];

    test.each([
      ['a transaction', (tx, work) => tx.run(work)],
      ['a transaction that goes on after errors', (tx, work) => tx.run({ onStatementError: 'continue' }, work)],
      ['autocommit', (tx, work) => tx.run({ propagation: 'NOT_SUPPORTED' }, work)],
    ])('a connection that has become read-only is dropped after its first failure in %s', async (_, around) => {
      const { app, tx, insert } = await start({ poolSize: 1 });
      const connection = await connectionOf(app);
      await connection.query(demote);
      connection.release(false);
      await expect(around(tx, () => insert(1))).rejects.toThrow(/read.only/i);
      await around(tx, () => insert(2));
      expect(await ids()).toEqual([2]);
    });

    test.each([
      ['its transaction is read-only', false, (connection) => connection.begin({ ...PLAIN, readOnly: true })],
      ['it was told by hand', false, (connection) => connection.query('START TRANSACTION READ ONLY')],
      ['it is a replica', true, (connection) => connection.query(demote)],
    ])('a connection that refuses a write stays when %s', async (_, replica, prepare) => {
      const { app } = await start({ poolSize: 1 });
      const idOf = (connection) => connection.query(id).then((result) => result.rows ?? result[0]);
      const connection = await connectionOf(app, { replica });
      const before = await idOf(connection);
      connection.release(false);
      const refusing = await connectionOf(app, { replica });
      await prepare(refusing);
      await expect(refusing.query(INSERT)).rejects.toThrow(/read.only/i);
      await refusing.rollback();
      refusing.release(false);
      expect(await idOf(await connectionOf(app, { replica }))).toEqual(before);
    });

    test('the start of each transaction is published in its own async context', async () => {
      const { tx, insert } = await start({ poolSize: 1 });
      const storage = new AsyncLocalStorage();
      const seen = [];
      const listener = () => seen.push(storage.getStore());
      subscribe('nest-execution:transaction:begin', listener);
      try {
        for (const request of [1, 2]) await storage.run(request, () => tx.run(() => insert(request)));
      } finally {
        unsubscribe('nest-execution:transaction:begin', listener);
      }
      expect(seen).toEqual([1, 2]);
    });
  },
  driversOf('postgres', 'mariadb'),
);

onEachBackend(({ database, start, ids }) => {
  test.each([
    ['query_timeout', '?query_timeout=1000', 20_000],
    ['acquireTimeout', '', 1000],
  ])(
    '%s limits the wait for a connection that plain code left busy, and the pool recovers',
    async (_, search, limit) => {
      const proxy = await proxyTo(database.url);
      const { app, tx, sql, insert } = await start({ url: proxy.url + search, poolSize: 1, acquireTimeout: limit });
      for (const work of [() => insert(1), () => sql('SELECT id FROM item')]) {
        await tx.run(() => sql('SELECT id FROM item'));
        const plain = await connectionOf(app);
        proxy.cutAt('unanswered', 'silent');
        plain.query("SELECT 'unanswered'").catch(ignore);
        plain.release(false);
        await expect(tx.run(work)).rejects.toThrow();
      }
      await tx.run(() => insert(2));
      expect(await ids()).toEqual([2]);
    },
  );

  async function startWithSilentAttempt() {
    const proxy = await proxyTo(database.url);
    const store = await start({ url: proxy.url, poolSize: 1, acquireTimeout: 1000 });
    (await connectionOf(store.app)).release(true);
    proxy.cutAt(database.name, 'silent');
    expect(await failureOf(store.tx.run(() => store.insert(1)))).toBeInstanceOf(AcquireTimeoutError);
    return store;
  }

  test('a connection attempt that gets no answer gives its slot back', async () => {
    const { tx, insert } = await startWithSilentAttempt();
    await until(() => tx.run(() => insert(2)).catch(ignore));
    expect(await ids()).toEqual([2]);
  });

  test('a connection attempt that gets no answer does not keep the application from closing', async () => {
    const { app } = await startWithSilentAttempt();
    await expect(app.close()).resolves.toBeUndefined();
  });
}, driversOf('postgres'));
