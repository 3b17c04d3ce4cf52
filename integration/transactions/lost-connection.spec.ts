import { expect, test } from '@jest/globals';
import { CommitOutcomeUnknownError, ConnectionLostError } from 'nest-execution/transactions';
import { sleep, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from './support/backends.js';
import { proxyTo } from './support/proxy.js';

onEachBackend(
  ({ kind, database, start, ids }) => {
    async function startBehindProxy(options) {
      const proxy = await proxyTo(database.url);
      const app = await start({ url: proxy.url, poolSize: 1, ...options });
      /** The only slot of the pool serves the next transaction, and these rows were stored before it. */
      async function expectRecovery(rows) {
        await app.tx.run(() => app.insert(99));
        expect(await ids()).toEqual([...rows, 99]);
      }
      return { ...app, proxy, expectRecovery };
    }

    test('while connecting', async () => {
      const { tx, insert, proxy, expectRecovery } = await startBehindProxy();
      proxy.refuse(true);
      proxy.cutAll();
      await sleep(100);
      const error = await failureOf(tx.run(() => insert(1).catch(ignore)));
      expect(error.cause.message).toMatch(/ECONNRESET|EPIPE|terminated|lost/i);
      proxy.refuse(false);
      await expectRecovery([]);
    });

    test('while idle in the pool', async () => {
      const { tx, insert, proxy, expectRecovery } = await startBehindProxy();
      await tx.run(() => insert(1));
      proxy.cutAll();
      await sleep(100);
      await expectRecovery([1]);
    });

    test.each([
      ['the next statement', (insert) => insert(2)],
      ['the commit', ignore],
    ])('while idle in a transaction fails %s with the cause', async (_, then) => {
      const { tx, insert, proxy, expectRecovery } = await startBehindProxy();
      const error = await failureOf(
        tx.run(async () => {
          await insert(1);
          proxy.cutAll();
          await sleep(100);
          await then(insert);
        }),
      );
      expect(error).toBeInstanceOf(ConnectionLostError);
      expect(error.cause.message).toMatch(/ECONNRESET|terminated|lost/i);
      await expectRecovery([]);
    });

    const steps = [kind === 'postgres' ? 'BEGIN' : 'START TRANSACTION', 'INSERT', 'SAVEPOINT', 'RELEASE SAVEPOINT'];
    test.each(steps.flatMap((step) => ['before', 'after'].map((how) => [how, step])))('%s %s', async (how, step) => {
      const { tx, insert, proxy, expectRecovery } = await startBehindProxy();
      proxy.cutAt(step, how);
      const error = await failureOf(
        tx.run(() => insert(1).then(() => tx.run({ propagation: 'NESTED' }, () => insert(2)))),
      );
      expect(error).toBeInstanceOf(ConnectionLostError);
      expect(error.cause.message).toMatch(/ECONNRESET|terminated|lost/i);
      await expectRecovery([]);
    });

    test.each([
      ['before', []],
      ['after', [1]],
      ['silent', []],
    ])('at COMMIT (%s) is an unknown outcome, which is not retried', async (how, rows) => {
      const { tx, insert, proxy, expectRecovery } = await startBehindProxy();
      const events = [];
      proxy.cutAt('COMMIT', how);
      const error = await failureOf(
        tx.run({ retry: { attempts: 3 }, timeout: 1500 }, async () => {
          tx.onCommit(() => events.push('commit'));
          tx.onRollback(() => events.push('rollback'));
          tx.onComplete((outcome) => events.push(outcome));
          await insert(1);
        }),
      );
      expect(error).toBeInstanceOf(CommitOutcomeUnknownError);
      expect(error.cause.message).toMatch(/ECONNRESET|terminated|lost|timeout/i);
      expect(events).toEqual(['unknown']);
      await expectRecovery(rows);
    });

    test.each(['before', 'silent'])('at ROLLBACK (%s) does not hide the first error', async (how) => {
      const { tx, insert, proxy, logs, expectRecovery } = await startBehindProxy({ acquireTimeout: 1000 });
      proxy.cutAt('ROLLBACK', how);
      expect(await failureOf(tx.run(() => insert(1).then(fail)))).toBe(boom);
      expect(logs.errors.join()).toContain('Could not roll back');
      await expectRecovery([]);
    });

    if (kind !== 'postgres') return;

    const OTHERS = `FROM pg_stat_activity WHERE datname = current_database() AND application_name <> 'observer' AND backend_type = 'client backend'`;

    test('ended by the server in mid-statement', async () => {
      const { tx, sql } = await start();
      const run = failureOf(tx.run(() => sql('SELECT pg_sleep(20)')));
      await until(
        async () =>
          (await database.query(`SELECT pg_terminate_backend(pid) ${OTHERS} AND wait_event = 'PgSleep'`)).length,
      );
      expect(await run).toMatchObject({ code: 'CONNECTION_LOST', cause: { code: '57P01' } });
    });

    test('at random moments under load loses no acknowledged write, and halves none', async () => {
      const { tx, insert } = await start({ poolSize: 4 });
      const outcomes = new Map();
      let next = 0;
      let running = true;
      async function client() {
        while (running) {
          const id = (next += 2);
          const run = tx.run(() => insert(id).then(() => insert(id + 1)));
          outcomes.set(
            id,
            await run.then(
              () => 'stored',
              ({ code }) => (code === 'COMMIT_OUTCOME_UNKNOWN' ? 'unknown' : 'failed'),
            ),
          );
        }
      }
      const clients = Array.from({ length: 12 }, client);
      for (let round = 0; round < 15; round++) {
        const seen = outcomes.size;
        await until(() => outcomes.size > seen + 15);
        await database.query(`SELECT pg_terminate_backend(pid) ${OTHERS}`);
      }
      running = false;
      await Promise.all(clients);

      const rows = new Set(await ids());
      expect([...outcomes.values()]).toEqual(expect.arrayContaining(['stored', 'failed']));
      for (const [id, outcome] of outcomes) {
        const isStored = outcome === 'unknown' ? rows.has(id) : outcome === 'stored';
        expect([id, rows.has(id), rows.has(id + 1)]).toEqual([id, isStored, isStored]);
      }
      expect(await database.query(`SELECT pid ${OTHERS} AND state LIKE 'idle in%'`)).toEqual([]);
    });
  },
  ({ kind }) => kind !== 'sqlite',
);
