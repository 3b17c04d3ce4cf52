import { beforeAll, expect, test } from '@jest/globals';
import { fail, failureOf, onEachBackend } from '../transactions/support/backends.js';

const SCHEMA = `
  CREATE SEQUENCE counter;
  CREATE VIEW stamped AS SELECT now() AS at;
  CREATE MATERIALIZED VIEW frozen AS SELECT 1 AS id;
  CREATE TABLE guarded (id int);
  ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
  CREATE TABLE parted (id int) PARTITION BY RANGE (id);
  CREATE SCHEMA other;
  CREATE VIEW other.twin AS SELECT now() AS at;
  CREATE TABLE twin (at timestamptz);
  CREATE FUNCTION own() RETURNS int LANGUAGE sql STABLE AS 'SELECT 1';
  CREATE FUNCTION other.lower(text) RETURNS text LANGUAGE sql AS 'SELECT now()::text';
  CREATE FUNCTION note(n int) RETURNS int LANGUAGE sql AS 'INSERT INTO item VALUES (n) RETURNING id';
  CREATE FUNCTION upper(int) RETURNS int LANGUAGE sql AS 'SELECT note($1)';
  CREATE FUNCTION noted(frozen) RETURNS int LANGUAGE sql AS 'SELECT note(7)';
  CREATE OPERATOR ### (RIGHTARG = int, FUNCTION = note);
  CREATE DOMAIN logged AS int CHECK (note(VALUE) > 0)`;

const select = (...expressions) => expressions.map((expression) => `SELECT ${expression}`);
const from = (...relations) => relations.map((relation) => `SELECT * FROM ${relation}`);

/** By the part of PostgreSQL's manual that describes them. A pair is a statement and its parameters. */
const COULD_TELL = {
  'current date and time': select(
    ...['CURRENT_DATE', 'CURRENT_TIME', 'CURRENT_TIMESTAMP', 'CURRENT_TIMESTAMP(3)', 'LOCALTIME', 'LOCALTIMESTAMP'],
    ...['now()', 'pg_catalog.now()', '"now"()', 'transaction_timestamp()', 'statement_timestamp()'],
    ...['clock_timestamp()', 'timeofday()', "age(timestamp '2000-01-01')"],
  ),
  'special date and time inputs': [
    ...select("timestamp 'now'", "'Today 10:00'::timestamp", "date 'tomorrow'", "date('yesterday')"),
    ...select("'[now,)'::tstzrange", "'{now}'::date[]", '$$now$$::date', String.raw`E'n\x6fw'::date`),
    ['SELECT $1::timestamptz', ['now']],
    ['SELECT $1::date[]', [['2000-01-01', 'today']]],
  ],
  'transaction ids and snapshots': select(
    ...['pg_current_xact_id()', 'pg_current_xact_id_if_assigned()', 'txid_current()', 'txid_current_if_assigned()'],
    ...['pg_current_snapshot()', 'txid_current_snapshot()', 'pg_export_snapshot()', 'age(xmin) FROM item'],
  ),
  'session information': select(
    ...['pg_backend_pid()', 'inet_client_port()', 'pg_my_temp_schema()', 'pg_listening_channels()', 'current_query()'],
    ...['current_user', 'current_role', 'session_user', 'user', 'current_schema', 'current_schemas(true)'],
    'pg_is_in_recovery()',
  ),
  settings: [
    ...select("current_setting('transaction_read_only')", "set_config('app.user', 'ann', true)", 'setseed(0.5)'),
    ...from('pg_settings'),
    'SHOW transaction_isolation',
    "SET LOCAL app.tenant = 'a'",
    'SET CONSTRAINTS ALL DEFERRED',
    'SET TRANSACTION READ ONLY',
  ],
  'explicit locking': [
    ...['UPDATE', 'NO KEY UPDATE', 'SHARE', 'KEY SHARE'].map((strength) => `SELECT * FROM item FOR ${strength}`),
    ...from('(SELECT * FROM item FOR SHARE SKIP LOCKED) free'),
    ...select('pg_advisory_xact_lock(1)', 'pg_try_advisory_xact_lock_shared(1)', 'pg_advisory_unlock_all()'),
    'LOCK TABLE item IN ACCESS SHARE MODE',
  ],
  sequences: [...select("nextval('counter')", "setval('counter', 5)"), ...from('counter')],
  'system views and statistics': [
    ...from('pg_locks', 'pg_cursors', 'pg_prepared_statements', 'pg_stat_activity', 'pg_stat_xact_user_tables'),
    ...from('pg_catalog.pg_class LIMIT 1', 'information_schema.schemata'),
  ],
  'cursors, large objects and notifications': [
    'DECLARE items CURSOR FOR SELECT * FROM item',
    'NOTIFY news',
    ...select('lo_creat(-1)', "pg_notify('news', 'a')"),
  ],
  'queries that store': [
    'WITH gone AS (DELETE FROM item RETURNING id) SELECT * FROM gone',
    'SELECT 1 AS id INTO TEMP copied',
    'EXPLAIN ANALYZE DELETE FROM item',
    "DO 'BEGIN END'",
  ],
  'views, row security and functions': [
    ...from(
      'stamped',
      'guarded',
      'other.twin',
      'own()',
      'item JOIN stamped ON true',
      'item, LATERAL (TABLE stamped) s',
    ),
    ...select('own()', "other.lower('A')", 'EXISTS (SELECT FROM stamped)'),
    'WITH s AS (SELECT * FROM stamped) SELECT * FROM s',
  ],
};

const CANNOT_TELL = [
  ...from('item', 'public.item', 'frozen', 'parted', 'item a JOIN item b USING (id)', 'generate_series(1, 3)'),
  ...select('1', 'count(*), max(id) FROM item', "lower('A') || 'nowhere'", 'row_number() OVER (ORDER BY id) FROM item'),
  'WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 3) SELECT * FROM n',
  'VALUES (1)',
  'TABLE item',
  ['SELECT * FROM item WHERE id = ANY($1)', [[1, 2]]],
];

onEachBackend(
  ({ database, ids, start }) => {
    beforeAll(() => database.query(SCHEMA));

    /** Those after which the server has a transaction open, or else those after which it has none. */
    async function those(statements, { begin }) {
      const { tx, sql } = await start();
      const open = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND state = 'idle in transaction'`;
      const found = [];
      for (const statement of statements) {
        const sessions = await tx.run(() => sql(...[statement].flat()).then(() => database.query(open)));
        if (sessions.length === Number(begin)) found.push(statement);
      }
      return found;
    }

    test.each(Object.entries(COULD_TELL))('each read of %s begins the transaction', async (_, statements) => {
      expect(await those(statements, { begin: true })).toEqual(statements);
    });

    test('a read of a foreign table begins it', async () => {
      await database.query(`
        CREATE EXTENSION file_fdw;
        CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE abroad (version text) SERVER files OPTIONS (filename 'PG_VERSION')`);
      expect(await those(from('abroad'), { begin: true })).toEqual(from('abroad'));
    });

    test('a read of a temporary table begins it, though a plain one has the same name', async () => {
      const { tx, sql } = await start();
      await database.query('CREATE TABLE shadowed (id int)');
      await tx.run(() => sql('CREATE TEMP TABLE shadowed (id int)'));
      expect(await those(from('shadowed'), { begin: true })).toEqual(from('shadowed'));
    });

    test('several reads in one text run outside a transaction, keep their connection, and cannot write', async () => {
      const { tx, sql } = await start({ poolSize: 1 });
      const backend = () => tx.run(() => sql('SELECT pg_backend_pid()'));
      const before = await backend();
      await sql('SELECT 1; SELECT 2');
      await expect(sql('SELECT 1; SELECT upper(7)')).rejects.toThrow(/read.only/);
      expect([await backend(), await ids()]).toEqual([before, []]);
    });

    test('plain reads leave it unbegun', async () => {
      expect(await those(CANNOT_TELL, { begin: false })).toEqual(CANNOT_TELL);
    });

    test.each([
      ['an overload of a built-in function', 'SELECT upper(7)'],
      ['a function that is written as a column', 'SELECT frozen.noted FROM frozen'],
      ['an operator', 'SELECT ### 7'],
      ['the check of a domain', 'SELECT 7::logged'],
    ])('what %s writes belongs to the transaction, and is refused outside any', async (_, statement) => {
      const { tx, sql } = await start();
      await expect(sql(statement)).rejects.toThrow(/read.only/);
      await failureOf(tx.run(() => sql(statement).then(fail)));
      expect(await ids()).toEqual([]);
      await tx.run(() => sql(statement));
      expect(await ids()).toEqual([7]);
    });

    test('a table that has become a view that writes still stores nothing early', async () => {
      const { tx, sql } = await start();
      await database.query('CREATE TABLE changing (id int)');
      await tx.run(() => sql('SELECT * FROM changing'));
      await database.query('DROP TABLE changing; CREATE VIEW changing AS SELECT note(7) AS id');
      await expect(tx.run(() => sql('SELECT * FROM changing').then(fail))).rejects.toThrow('boom');
      expect(await ids()).toEqual([]);
    });
  },
  ({ kind, isLibrary }) => kind === 'postgres' && !isLibrary,
);
