import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { expect, test } from '@jest/globals';
import pg from 'pg';
import { boom, fail, failureOf, ignore, onEachBackend } from '../transactions/support/backends.js';

const load = createRequire(resolve('tools/installs/coexistence/package.json'));
const { PgInstrumentation } = load('@opentelemetry/instrumentation-pg');
const { BasicTracerProvider } = load('@opentelemetry/sdk-trace-base');

// jest would defeat its require hook, so its patch is applied by hand.
const instrumentation = new PgInstrumentation({ enabled: false, addSqlCommenterCommentToQueries: true });
instrumentation.setTracerProvider(new BasicTracerProvider());
instrumentation
  .getModuleDefinitions()
  .find(({ name }) => name === 'pg')
  .patch(pg);

onEachBackend(
  ({ start, ids }) => {
    test("OpenTelemetry's comment reaches the server, in a transaction that holds", async () => {
      const { tx, sql, insert } = await start();
      let sent;
      const work = async () => {
        await insert(1);
        await insert(2);
        [{ sent }] = await sql('SELECT current_query() AS sent');
      };
      expect(await failureOf(tx.run(() => work().then(fail)))).toBe(boom);
      expect([sent, await ids()]).toEqual([expect.stringContaining('traceparent'), []]);
      await tx.run(work);
      expect(await ids()).toEqual([1, 2]);
    });

    test('under it, the server enforces readOnly', async () => {
      const { tx, sql, insert } = await start();
      const [{ transaction_read_only: shown }] = await tx.run({ readOnly: true }, () =>
        sql('SHOW transaction_read_only'),
      );
      await failureOf(tx.run({ readOnly: true }, () => insert(1)));
      expect([shown, await ids()]).toEqual(['on', []]);
    });

    test('under it, savepoints, early reads and failed statements undo what they should', async () => {
      const { tx, sql, insert } = await start({ onStatementError: 'continue' });
      await tx.run(async () => {
        expect(await sql('SELECT id FROM item')).toEqual([]);
        await insert(1);
        await failureOf(insert(1));
        await tx.run({ propagation: 'NESTED' }, () => insert(2).then(fail)).catch(ignore);
        await insert(3);
      });
      expect(await ids()).toEqual([1, 3]);
    });
  },
  ({ kind }) => kind === 'postgres',
);
