import { beforeAll, describe, expect, test } from '@jest/globals';
import { fail, failureOf, ignore } from '../transactions/support/backends.js';
import { messageOf, onPostgres, withOwnTransactions } from './own.support.js';

// A role of every server, which is no superuser and so is subject to policies.
const ROLE = 'pg_monitor';
const SETTINGS = `SELECT coalesce(current_setting('app.bypass', true), '') AS bypass, current_user::text AS role,
  current_setting('statement_timeout') AS timeout`;

withOwnTransactions(({ database, ids, start }) => {
  beforeAll(() =>
    database.query(`
      CREATE TABLE doc (tenant text); ALTER TABLE doc ENABLE ROW LEVEL SECURITY; GRANT ALL ON doc, item TO ${ROLE};
      CREATE POLICY own ON doc
        USING (tenant = current_setting('app.tenant', true) OR current_setting('app.bypass', true) = 'on')`),
  );

  describe.each([
    ['comes first', false, false],
    ['comes first and writes', false, true],
    ['comes after a write', true, false],
    ['comes after a write and writes', true, true],
  ])('in a transaction that %s', (_, isLate, writes) => {
    const stored = [...(isLate ? [1] : []), ...(writes ? [2] : [])];
    const write = async (sql) => writes && (await sql('INSERT INTO item (id) VALUES (2)'));

    test("a setting that bypasses a policy does not reach the next one, which deletes its tenant's rows", async () => {
      await database.query("DELETE FROM doc; INSERT INTO doc VALUES ('a'), ('b')");
      const { tx, own, insert } = await start();
      const withSetting = (name, value, work) =>
        own(async (sql) => {
          await sql(`SET LOCAL ROLE ${ROLE}`);
          await sql('SELECT set_config($1, $2, true)', [name, value]);
          return work(sql);
        });
      await tx.run(async () => {
        if (isLate) await insert(1);
        const all = await withSetting('app.bypass', 'on', (sql) => write(sql).then(() => sql('SELECT * FROM doc')));
        expect(all).toHaveLength(2);
        await withSetting('app.tenant', 'a', (sql) => sql('DELETE FROM doc'));
      });
      expect([await database.query('TABLE doc'), await ids()]).toEqual([[{ tenant: 'b' }], stored]);
    });

    test('local settings and the role end with it, whether it fails or not', async () => {
      const { tx, own, sql, insert } = await start();
      const before = await sql(SETTINGS);
      const change = async (sql) => {
        for (const what of ["app.bypass = 'on'", 'statement_timeout = 9000', `ROLE ${ROLE}`])
          await sql(`SET LOCAL ${what}`);
        await write(sql);
        return sql(SETTINGS);
      };
      await tx.run(async () => {
        if (isLate) await insert(1);
        await own((sql) => change(sql).then(fail)).catch(ignore);
        expect(await sql(SETTINGS)).toEqual(before);
        expect(await own(change)).toEqual([{ bypass: 'on', role: ROLE, timeout: '9s' }]);
        expect(await sql(SETTINGS)).toEqual(before);
      });
      expect(await ids()).toEqual(stored);
    });
  });

  test("a setting goes back to the request's own local value", async () => {
    const { tx, own, sql, insert } = await start();
    await tx.run(async () => {
      await sql("SET LOCAL app.bypass = 'request'");
      await own((sql) => sql("SET LOCAL app.bypass = 'own'"));
      expect(await sql(SETTINGS)).toMatchObject([{ bypass: 'request' }]);
      await insert(1);
      await own((sql) => sql("SET LOCAL app.bypass = 'own'"));
      expect(await sql(SETTINGS)).toMatchObject([{ bypass: 'request' }]);
    });
  });

  test('a setting whose name the server computes is refused, with the reason', async () => {
    const { tx, own, insert } = await start();
    const computed = (sql) => sql(`SELECT set_config(key, value, true) FROM json_each_text('{"app.bypass": "on"}')`);
    const error = await failureOf(tx.run(() => insert(1).then(() => own(computed))));
    expect(messageOf(error)).toMatch(/computes the name of the setting/);
  });
}, onPostgres);
