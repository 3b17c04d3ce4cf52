import { beforeAll, expect, test } from '@jest/globals';
import mysql from 'mysql2';
import { UnsupportedOperationError } from 'nest-execution/transactions';
import { failureOf, onEachBackend } from '../transactions/support/backends.js';

const REMARK = "I'm out; check the mail; thanks";

onEachBackend(({ database, kind, start }) => {
  beforeAll(() => database.query('CREATE TABLE note (body text)'));

  test('an INSERT of 10 MB is stored', async () => {
    const { tx, sql } = await start();
    const rows = Array(10_000).fill(`('${"it''s; ".repeat(143)}')`);
    await tx.run(() => sql(`INSERT INTO note VALUES ${rows.join(', /* next */')}`));
    expect(Number((await database.query('SELECT count(*) AS n FROM note'))[0].n)).toBe(10_000);
    await database.query('DELETE FROM note');
  }, 60_000);

  if (kind !== 'mariadb') return;

  test('escaped text that another sql_mode would read as statements is written and read', async () => {
    const { tx, sql } = await start();
    await tx.run(() => sql(`INSERT INTO note VALUES (${mysql.escape(REMARK)})`));
    const find = () => sql(`SELECT body FROM note WHERE body = ${mysql.escape(REMARK)}`);
    expect([await find(), await tx.run(find)]).toEqual([[{ body: REMARK }], [{ body: REMARK }]]);
  });

  test('a text is refused in a session that would find a COMMIT in it', async () => {
    const { tx, sql } = await start();
    const request = async () => {
      await sql("SET sql_mode = 'NO_BACKSLASH_ESCAPES'");
      await sql(String.raw`SELECT 'a\'; COMMIT -- '`);
    };
    expect(await failureOf(tx.run(request))).toBeInstanceOf(UnsupportedOperationError);
  });
});
