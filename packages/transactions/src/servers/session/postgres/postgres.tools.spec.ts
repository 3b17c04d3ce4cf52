import { randomBytes, randomInt } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
// eslint-disable-next-line no-restricted-imports -- a spec is not published, and this one needs bare clients
import pg from 'pg';
import { scanStatement } from '../../../sql/statement.js';
import { PostgresConnection } from '../../postgres.connection.js';
import { postgresTools as tools } from './postgres.tools.js';

const SCHEMA = `spec_${randomBytes(8).toString('hex')}`;
const clients: pg.Client[] = [];

async function open(begin = 'BEGIN') {
  const client = new pg.Client({ connectionString: process.env.DATABASE_URL, options: `-c search_path=${SCHEMA}` });
  clients.push(client);
  await client.connect();
  await client.query(begin);
  const connection = new PostgresConnection(client, { release() {} });
  const value = async (sql: string, values?: unknown[]) =>
    Object.values((await client.query(sql, values)).rows?.[0] ?? {})[0];

  /** Runs statements as an application's own transaction, and ends it. */
  async function own(statements: (string | [string, unknown[]])[], isOutermost = true) {
    const state = new tools.LocalState();
    for (const [sql, values] of statements.map((one) => (typeof one === 'string' ? ([one] as const) : one))) {
      const statement = scanStatement(sql, 'postgres');
      if (statement.leavesLocalState) await state.before(connection, statement, values);
      await value(sql, values);
    }
    await state.end(connection, { isOutermost });
  }

  const locks = new tools.SessionLocks();
  async function locking(sql: string, hasWritten: boolean) {
    await locks.before(connection, scanStatement(sql, 'postgres'), undefined, hasWritten);
    return value(sql);
  }
  return { connection, tools, value, own, locks, locking };
}

const closeAll = () => Promise.all(clients.splice(0).map((client) => client.end()));

beforeAll(() =>
  open(`CREATE SCHEMA ${SCHEMA};
    CREATE TABLE item (id int PRIMARY KEY); INSERT INTO item VALUES (1);
    CREATE TABLE late (item int REFERENCES item DEFERRABLE INITIALLY DEFERRED);
    CREATE TABLE early (item int REFERENCES item DEFERRABLE);
    CREATE TABLE audited (id int); CREATE TABLE audit (actor text);
    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN INSERT INTO audit VALUES (current_setting('app.actor')); RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER auditing AFTER INSERT ON audited INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit()`),
);
afterEach(closeAll);
afterAll(() => open(`DROP SCHEMA ${SCHEMA} CASCADE`).then(closeAll));

describe('hasChanged', () => {
  it.each([
    ['SELECT * FROM item', false],
    ["SELECT set_config('a.b', 'c', true)", false],
    ['UPDATE item SET id = 3 WHERE id = 2', false],
    ['SELECT * FROM item WHERE id = 2 FOR UPDATE', false],
    ['INSERT INTO item VALUES (2)', true],
    ['SAVEPOINT a; INSERT INTO item VALUES (2); RELEASE a', true],
    ['SELECT * FROM item FOR SHARE', true],
    ['LOCK item IN SHARE MODE', true],
    ['SELECT pg_advisory_xact_lock_shared(1)', true],
  ])('after %s is %s', async (sql, expected) => {
    const { connection, tools, value } = await open('BEGIN ISOLATION LEVEL SERIALIZABLE');
    await value(sql);
    expect(await tools.hasChanged(connection)).toBe(expected);
  });
});

it('makes a savepoint read-only, and no more than that', async () => {
  const { connection, tools, value } = await open('BEGIN; SAVEPOINT a');
  expect(await tools.makeReadOnly(connection)).toBe(true);
  expect(await value('SHOW transaction_read_only')).toBe('on');
  await value('RELEASE a');
  expect(await value('SHOW transaction_read_only')).toBe('off');
});

it('refuses a text only where the session would read a COMMIT in it', async () => {
  const { connection, tools, value } = await open();
  const statement = scanStatement(String.raw`SELECT 'a\''; COMMIT --'`, 'postgres');
  await tools.confirmMode(connection, statement);
  await value('SET standard_conforming_strings = off');
  await expect(tools.confirmMode(connection, statement)).rejects.toThrow(/would end the transaction/);
});

describe('LocalState', () => {
  const SETTINGS = `SELECT array[current_user::text, session_user::text, current_setting('app.a', true),
    current_setting('timezone'), current_setting('search_path'), current_setting('statement_timeout')]`;

  it.each<(string | [string, unknown[]])[]>([
    ["SET LOCAL app.a = 'x'", 'SET LOCAL "App".A TO y'],
    [['SELECT set_config($1, $2, $3)', ['APP.a', 'x', true]]],
    [["SELECT set_config('app.' || $1::text, 'x', true), set_config('role', 'pg_monitor', true)", ['a']]],
    ['SET LOCAL ROLE pg_monitor', "SET LOCAL TIME ZONE 'Asia/Tokyo'; SET LOCAL SCHEMA 'other'"],
    ['SET LOCAL log_statement = ddl', 'SET LOCAL SESSION AUTHORIZATION pg_monitor'],
    ['SET LOCAL statement_timeout = 9000', 'SET LOCAL transaction_read_only = off'],
    ["DO $$ BEGIN PERFORM set_config('app.a', 'x', true); SET LOCAL ROLE pg_monitor; END $$"],
    ["SET app.a = 'session'"],
    ["SET LOCAL app.a = 'x'", "SET app.a = 'session'"],
    ["SET app.a = 'session'", "SET LOCAL app.a = 'x'"],
    ["SET LOCAL app.a = 'x'", "SET app.a = 'session'", "SET LOCAL app.a = 'y'"],
    ["SET LOCAL app.a = 'x'", 'SAVEPOINT a', "SET app.a = 'session'", 'ROLLBACK TO a'],
    ["SET LOCAL app.a = 'x'", 'SET LOCAL ROLE pg_monitor', 'RESET ALL'],
  ])('leaves the settings as COMMIT does after %j', async (...statements) => {
    const start = String.raw`SET app.a = 'it''s \ é'; BEGIN`;
    const [ours, stock] = [await open(start), await open(start)];
    await ours.own(statements);
    for (const one of [...statements, 'COMMIT'])
      await (typeof one === 'string' ? stock.value(one) : stock.value(...one));
    const expected = await stock.value(SETTINGS);
    expect(await ours.value(SETTINGS)).toEqual(expected);
    await ours.value('COMMIT');
    expect(await ours.value(SETTINGS)).toEqual(expected);
  });

  it('empties a setting that was new, and takes no snapshot to remember it', async () => {
    const { own, value } = await open();
    await own(["SET LOCAL app.fresh = 'x'", 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE']);
    expect(await value('SHOW app.fresh')).toBe('');
  });

  it('refuses a local setting whose name is computed', async () => {
    const { own } = await open();
    const sql = `SELECT set_config(key, value, true) FROM json_each_text('{"a.b": "c"}')`;
    await expect(own([sql])).rejects.toThrow(/computes the name of the setting/);
  });

  it('checks deferred constraints, and leaves them deferred', async () => {
    const { own } = await open();
    for (const id of [2, 3]) await own([`INSERT INTO late VALUES (${id})`, `INSERT INTO item VALUES (${id})`]);
    await own(['INSERT INTO late VALUES (4)'], false);
    await expect(own([])).rejects.toMatchObject({ code: '23503' });
  });

  it('runs a deferred trigger once, with the settings of its transaction', async () => {
    const { own, value } = await open();
    for (const actor of ['ann', 'bob']) await own([`SET LOCAL app.actor = ${actor}`, 'INSERT INTO audited VALUES (1)']);
    await value('SET CONSTRAINTS ALL IMMEDIATE');
    expect(await value('SELECT array_agg(actor) FROM audit')).toEqual(['ann', 'bob']);
  });

  it('puts the modes of constraints back', async () => {
    const { own, value } = await open();
    await own(['SET CONSTRAINTS ALL DEFERRED', 'INSERT INTO early VALUES (2)', 'INSERT INTO item VALUES (2)']);
    await value('INSERT INTO late VALUES (3)');
    await expect(value('INSERT INTO early VALUES (3)')).rejects.toMatchObject({ code: '23503' });
  });

  it('ends cursors and temporary tables as they are declared to end', async () => {
    const { own, value } = await open('BEGIN; DECLARE outer_one CURSOR FOR SELECT 1');
    await own(['CREATE TEMP TABLE "Emp""tied" (id int) ON COMMIT DELETE ROWS', 'CREATE TEMP TABLE kept (id int)']);
    for (let round = 0; round < 2; round++) {
      await own([
        'CREATE TEMP TABLE Dropped ON COMMIT DROP AS SELECT 1 AS id',
        'CREATE TEMP TABLE IF NOT EXISTS kept (id int) ON COMMIT DROP',
        'DECLARE rows CURSOR FOR TABLE dropped; DECLARE closed CURSOR FOR SELECT 1; CLOSE closed',
        'INSERT INTO "Emp""tied" TABLE dropped; INSERT INTO kept TABLE dropped',
      ]);
    }
    const counts = 'SELECT array[(SELECT count(*) FROM "Emp""tied"), (SELECT count(*) FROM kept)]::int[]';
    expect([await value(counts), await value('FETCH outer_one')]).toEqual([[0, 2], 1]);
  });
});

describe('SessionLocks', () => {
  const key = randomInt(2 ** 30);

  it.each([
    ['', `${key}`],
    ['', `-${key}123456789`],
    ['', `-${key}, -2`],
    ['_shared', `${key}`],
  ])('holds pg_advisory_lock%s(%s) after a write until the transaction ends', async (kind, args) => {
    const [{ locking, value }, other] = [await open(), await open('')];
    const isFree = () => other.value(`SELECT pg_try_advisory_xact_lock(${args})`);
    const unlock = `SELECT pg_advisory_unlock${kind}(${args})`;
    await locking(`SELECT pg_advisory_lock${kind}(${args})`, false);
    expect([await locking(unlock, false), await isFree()]).toEqual([true, true]);
    await locking(`SELECT pg_advisory_lock${kind}(${args})`, false);
    expect([await locking(unlock, true), await locking(unlock, true), await isFree()]).toEqual([true, false, false]);
    await value('COMMIT');
    expect(await isFree()).toBe(true);
  });

  it('leaves no lock behind, however often it was taken', async () => {
    const { connection, locks, locking, value } = await open();
    await locking(`SELECT pg_advisory_lock(${key}), pg_advisory_lock(${key}), pg_advisory_lock(${key}, 1)`, false);
    await locking(`SELECT pg_advisory_unlock(${key})`, true);
    await value('ROLLBACK');
    await locks.releaseAll(connection);
    expect(await value("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()")).toBe(
      '0',
    );
  });

  it('waits for a key up to a limit, and leaves the transaction as it was', async () => {
    const [first, second] = [await open(), await open("BEGIN; SET LOCAL lock_timeout = '7s'")];
    const name = `${SCHEMA}'\0${'é'.repeat(5000)}a`;
    const lock = ({ locks, connection }: typeof first, key: string, timeout: number) =>
      locks.lock(connection, key, timeout);
    expect([await lock(first, name, 0), await lock(first, name, 0)]).toEqual([true, true]);
    expect([await lock(second, name, 0), await lock(second, name, 20)]).toEqual([false, false]);
    expect(await lock(second, name.replace(/a$/, 'A'), 0)).toBe(true);

    const pid = await second.value('SELECT pg_backend_pid()');
    const waiting = lock(second, name, 20_000);
    while (!(await first.value('SELECT pg_backend_pid() = ANY (pg_blocking_pids($1))', [pid])));
    await first.value('COMMIT');
    expect([await waiting, await second.value('SHOW lock_timeout')]).toEqual([true, '7s']);
    expect(await lock(first, name, 0)).toBe(false);
  });
});
