import { randomBytes } from 'node:crypto';
import { afterEach, describe, expect, it } from '@jest/globals';
// eslint-disable-next-line no-restricted-imports -- a spec is not published, and this one needs bare clients
import mysql from 'mysql2';
import { scanStatement } from '../../sql/statement.js';
import { MysqlConnection } from '../mysql.connection.js';
import { sessionToolsFor } from './index.js';

const uri = process.env.MARIADB_URL?.replace(/^mariadb:/, 'mysql:');
const NAME = `spec_${randomBytes(8).toString('hex')}`;
const clients: mysql.Connection[] = [];

function open(options: mysql.ConnectionOptions = {}) {
  const client = mysql.createConnection({ uri, ...options });
  clients.push(client);
  const connection = new MysqlConnection(client, { release() {} });
  const tools = sessionToolsFor('mysql', connection);
  const locks = new tools.SessionLocks();
  const value = async (sql: string, values?: unknown) =>
    (await connection.query<unknown[][]>({ sql, rowsAsArray: true }, values))[0][0]?.at(-1);
  async function locking(sql: string, values: unknown, hasWritten: boolean) {
    await locks.before(connection, scanStatement(sql, 'mysql'), values, hasWritten);
    return value(sql, values);
  }
  const lock = (key: string, timeout: number) => locks.lock(connection, key, timeout);
  return { connection, tools, locks, value, locking, lock };
}

afterEach(() => Promise.all(clients.splice(0).map((client) => client.promise().end())));

(uri ? describe : describe.skip)('the session tools on MySQL', () => {
  it.each<[string, unknown]>([
    [`SELECT RELEASE_LOCK('${NAME}')`, undefined],
    ['SELECT RELEASE_LOCK(?)', NAME],
    ["SELECT ?, release_lock /* ( */ (CONCAT(?, '_', ?) -- )\n)", [0, ...NAME.split('_')]],
    ['SELECT :other, RELEASE_LOCK(:name)', { other: 0, name: NAME }],
  ])('hold a lock that %j releases after a write', async (release, values) => {
    const [{ connection, locks, locking }, other] = [open({ namedPlaceholders: release.includes(':') }), open()];
    const isFree = () => other.value('SELECT IS_FREE_LOCK(?)', [NAME]);
    expect([await locking(release, values, true), await isFree()]).toEqual([null, 1]);
    await locking('DO GET_LOCK(?, 0)', [NAME], false);
    expect([await locking(release, values, false), await isFree()]).toEqual([1, 1]);
    await locking('DO GET_LOCK(?, 0)', [NAME], false);
    expect([await locking(release, values, true), await isFree()]).toEqual([1, 0]);
    await locking('DO GET_LOCK(?, 0)', [NAME], true);
    await locks.releaseAll(connection);
    expect(await isFree()).toBe(1);
  });

  it.each(['DO RELEASE_ALL_LOCKS()', `SELECT RELEASE_LOCK(a) FROM (SELECT '${NAME}' AS a) t`])(
    'refuse %j after a write only, as the lock could not be held',
    async (release) => {
      const { locking, value } = open();
      await locking('DO GET_LOCK(?, 0)', [NAME], false);
      await expect(locking(release, undefined, true)).rejects.toThrow(/would release a lock/);
      await locking(release, undefined, false);
      expect(await value('SELECT IS_FREE_LOCK(?)', [NAME])).toBe(1);
    },
  );

  it('lock a key of any length, by case and by database', async () => {
    const [first, second, elsewhere] = [open(), open({ nestTables: true, bigNumberStrings: true }), open()];
    await elsewhere.value('USE information_schema');
    const key = `${NAME}'\0${'é'.repeat(5000)}a`;
    expect([await first.lock(key, 0), await first.lock(key, 0), await second.lock(key, 20)]).toEqual([
      true,
      true,
      false,
    ]);
    expect([await second.lock(key.replace(/a$/, 'A'), 0), await elsewhere.lock(key, 0)]).toEqual([true, true]);
    const waiting = second.lock(key, 20_000);
    await first.locks.releaseAll(first.connection);
    expect(await waiting).toBe(true);
  });

  it.each([
    ['', true],
    ['ANSI_QUOTES', true],
    ['NO_BACKSLASH_ESCAPES', false],
  ])('go by the sql_mode %j', async (mode, isAllowed) => {
    const { connection, tools, value } = open();
    await value('SET sql_mode = ?', [mode]);
    const statement = scanStatement(`UPDATE t SET a = ${mysql.escape("I'm out; check the mail; thanks")}`, 'mysql');
    const refusal = await tools.confirmMode(connection, statement).catch((error: Error) => error.message);
    expect(refusal).toEqual(isAllowed ? undefined : expect.stringMatching(/sql_mode.*end the transaction/));
  });
});
