import { describe, expect, it } from '@jest/globals';
import { changesSession, type Dialect, scanStatement } from './statement.js';

const ALL: Dialect[] = ['postgres', 'mysql', 'sqlite'];
const [POSTGRES, MYSQL, SQLITE] = ALL.map((dialect) => [dialect]);
const r = String.raw;

function reads(title: string, expected: Record<string, unknown>, ...groups: [Dialect[], ...string[]][]) {
  const cases = groups.flatMap(([dialects, ...texts]) =>
    dialects.flatMap((one) => texts.map((sql) => [one, sql] as [Dialect, string])),
  );
  it.each(cases)(`${title}, on %s: %j`, (dialect, sql) => expect(scanStatement(sql, dialect)).toMatchObject(expected));
}

describe('transaction control', () => {
  reads(
    'is found',
    { control: 'explicit', effect: 'write' },
    [ALL, 'BEGIN', ' commit ;', 'select 1; rollback', 'savepoint a', 'release savepoint a', '--\ncommit', ';;commit'],
    [
      POSTGRES,
      '/* a /* b */ c */ COMMIT',
      'create temp table p (begin date); end',
      '-- a\rabort',
      "prepare transaction 'a'",
      'select 1 as é$a$; commit; select 1 as é$a$',
      "select $é$ ' $é$; commit --'",
      r`select 'a\'; commit --'`,
      `select e'a'\n'\\''; commit --'`,
      'create function f() returns int begin atomic select 1; end; end',
      'create function f() returns void begin atomic end; end',
      'create view v as select begin atomic from t; end',
    ],
    [
      MYSQL,
      'SET `autocommit` = 1',
      'set @a = 1, @@session.autocommit := 0',
      'select 1--1; commit',
      '/* /* */ commit',
      '/*! commit */',
      '/*!99999 select */ /*!40000 commit */',
      '/*M!100000 commit */',
      r`set sql_mode = 'NO_BACKSLASH_ESCAPES'; select 'a\'; commit -- '`,
      'truncate t; begin',
      "xa start 'a'",
      'if 1 then commit; end if',
      'begin not atomic declare exit handler for 1062 rollback; select 1; end',
      'begin not atomic select 1; end; begin',
      'set statement max_statement_time = 1 for commit',
      "execute immediate 'com' 'mit'",
      "prepare s from 'commit'",
    ],
    [SQLITE, '\ufeffcommit', "select 1 as [']; end --'", 'create trigger g after insert on t begin select 1; end; end'],
  );

  reads(
    'is left to the mode of the session',
    { control: undefined, dependsOnMode: true, isPortable: false },
    [POSTGRES, r`select 'a\''; commit --'`],
    [
      MYSQL,
      r`select 'a\'; commit -- '`,
      r`select '\'', "\"; commit -- "`,
      r`update t set a = 'I\'m out; check the mail; thanks'`,
    ],
  );
  reads('needs no word from the session', { control: undefined, dependsOnMode: false }, [
    MYSQL,
    r`update t set a = 'I\'m out', b = '{\"a\": \"b; commit; c\"}'`,
    r`update t set a = 'I\'m out; thanks; bye'`,
  ]);

  reads('is implied', { control: 'implicit', effect: 'write' }, [
    MYSQL,
    '--\nTRUNCATE t',
    '# a\ndrop table t',
    'create table t (a int)',
    'analyze local table t',
    'lock tables t write',
    "set password = 'a'",
    'create procedure p() begin start transaction; commit; end',
    'begin not atomic truncate t; end',
    '/*!40001 a*/ /*!40002 b*/ /*!40003 c*/ /*!40004 d*/',
  ]);

  reads(
    'is not imagined',
    { control: undefined },
    [ALL, "select '; commit'", 'select 1 /* ; commit */', 'select 1 -- ; commit', 'select case when a then 1 end', ''],
    [
      POSTGRES,
      'do $$ begin perform 1; end $$',
      'create or replace function f() returns int begin atomic select 1; select case when a then 2 end; end; select 1',
      'create rule r as on insert to t do also (select 1; select 2)',
      r`select e'\'; commit'`,
      'prepare transaction as select 1',
      'truncate t',
    ],
    [
      MYSQL,
      'create or replace temporary table t (a int)',
      'drop temporary table t',
      'set @autocommit = @@autocommit',
      r`insert into t values ('it\'s; commit; it\'s')`,
      'begin not atomic if 1 then select truncate(1.5, 0); end if; end',
      'analyze select 1',
      "execute immediate 'select 1'",
    ],
    [SQLITE, 'create temp trigger g after insert on t begin select 1; select 2; end'],
  );
});

describe('the effect', () => {
  reads(
    'is a write',
    { effect: 'write', isPortable: false },
    [
      ALL,
      '--\nINSERT into t values (1)',
      'select 1; delete from t',
      'with a as (select 1) update t set a = 1',
      'select * from t for update',
      'select 1.into t',
      'call p()',
      "select 'a",
      'select (1',
    ],
    [
      POSTGRES,
      'with values as (delete from t returning *) select 1',
      'with a as materialized (with b as (select 1) update t set a = 1) select 1',
      'select 1 as as into t',
      'select * from t for no key update',
      'explain analyze delete from t',
      'explain (costs, "analyze") update t set a = 1',
    ],
    [MYSQL, 'analyze format=json delete from t', 'analyze table t', r`select \Ninto outfile 'a'`],
    [SQLITE, 'pragma user_version = 1', 'explain pragma foreign_keys = 0'],
  );

  reads(
    'is unsure',
    { effect: 'unsure', isPortable: false },
    [
      ALL,
      'select hits.count(1)',
      'select "count"(1)',
      'select f /* */ (1)',
      'select écount(1)',
      'select * from a, f(1)',
    ],
    [
      POSTGRES,
      'select distinct on (a) f(a) from t',
      'select * from a, f(1) as (b int)',
      'select a[f(1)] from t',
      'select * from (select 1) a join b on f(1)',
      'with a as (select 1) values (1) order by 1, f(1)',
      "select nextval('s')",
      'explain select f(1)',
    ],
    [MYSQL, 'select next value for s', 'select 2fa(1)', 'select db.1e1(1)', 'select ??(1)', 'show tables where f(1)'],
  );

  reads(
    'is a read that stays in its transaction',
    { effect: 'read', isPortable: false },
    [
      ALL,
      'select current_timestamp',
      'select 1; select 2',
      'EXPLAIN UPDATE t set a = 1',
      'explain insert into t (a) values (1)',
      '',
    ],
    [
      POSTGRES,
      'select now()',
      'select age(born) from t',
      "select * from t where at > 'Today 10:00'",
      "select 'no'\n'w'::date",
      r`select e'n\x6fw'::date`,
      "select current_setting('a.b')",
      'select user',
      'select * from t for key share',
      'select * from pg_locks',
      'select * from pg_temp.t',
      r`select * from U&"\0074"`,
      'show all',
      'explain (analyze false) delete from t',
      'explain analyze select 1',
    ],
    [
      MYSQL,
      'SHOW CREATE TABLE t',
      'DESC t',
      'select @a',
      'select @@tx_isolation',
      'select last_insert_id()',
      'select sql_calc_found_rows * from t',
      'select * from t lock in share mode',
      'select * from ??',
      'select * from information_schema.innodb_trx',
      'set statement max_statement_time = 1 for select 1',
    ],
    [SQLITE, 'pragma table_info(t)', 'select changes()'],
  );

  const portable: [Dialect[], string, string[]][] = [
    [ALL, 'select p.update from perm p', ['perm']],
    [ALL, 'select id as merge, "delete" from s.t;', ['t']],
    [
      ALL,
      'select count(1) from a, (b join c on a.x in (1, 2)), d where exists (select 1 from e) order by x, y',
      [...'abcde'],
    ],
    [ALL, 'with recursive n(i) as (select 1 from a), m(j) as (select 2) select * from n', ['a', 'n']],
    [ALL, 'select cast(a as decimal(10, 2)), row_number() over (order by (a)) from (select * from t) x, u', ['t', 'u']],
    [
      POSTGRES,
      'select update, a::character varying(3), b::public.vector(3) from ONLY Users, "Notes"',
      ['users', 'Notes'],
    ],
    [
      POSTGRES,
      'select * from t left join lateral (select jsonb_agg(x) from u) j on true where id = any($1)',
      ['t', 'u'],
    ],
    [POSTGRES, 'select * from unnest($1::int[]) n(i), (values (1), (2)) v(a), t', ['t']],
    [POSTGRES, 'select * from a join b on a.x = array[1, c], d', ['a', 'b', 'd']],
    [POSTGRES, r`select * from t where a like $1 escape '\' and b is distinct from c`, ['t']],
    [POSTGRES, '(table t) union table u', ['t', 'u']],
    [MYSQL, r`select insert(a, 1, 1, 'O\'Brien') from Users`, ['Users', 'users']],
    [MYSQL, 'select * from a force index for order by (i), `b``c` straight_join 2fa', ['a', 'b`c', '2fa']],
    [SQLITE, "select * from 'a', [b] where x in c and y = :into", ['a', 'b', 'c']],
  ];
  for (const [dialects, sql, relations] of portable) {
    reads('is a portable read', { control: undefined, effect: 'read', isPortable: true, relations }, [dialects, sql]);
  }
});

describe('the session', () => {
  reads(
    'may keep a lock',
    { sessionLock: 'takes' },
    [
      POSTGRES,
      'select pg_catalog.pg_try_advisory_lock_shared(1)',
      'select pg_advisory_unlock(1), pg_advisory_lock(2)',
      'do $$ begin perform pg_advisory_lock(1); end $$',
    ],
    [MYSQL, "set @a = GET_LOCK('a', 1)"],
  );
  reads(
    'only loses a lock',
    { sessionLock: 'releases' },
    [POSTGRES, 'select pg_advisory_unlock(hashtext($1))', 'select pg_catalog.pg_advisory_unlock_all()'],
    [MYSQL, 'do release_lock(?)'],
  );
  reads('keeps its locks as they are', { sessionLock: undefined }, [
    POSTGRES,
    'select pg_advisory_xact_lock(1)',
    "select 'pg_advisory_lock(1)'",
    'select pg_advisory_unlock(1), f()',
    'select pg_advisory_unlock(1); delete from t',
  ]);
  reads('has to last', { needsSession: true }, [
    POSTGRES,
    'LISTEN a',
    'unlisten *',
    'declare c cursor with hold for table t',
  ]);
  reads('need not last', { needsSession: false }, [POSTGRES, 'notify a', 'declare c cursor for table t']);
  reads(
    'may not be read-only',
    { needsReadWrite: true },
    [POSTGRES, 'select * from t for share'],
    [MYSQL, 'explain delete from t'],
  );
  reads(
    'may be read-only',
    { needsReadWrite: false },
    [POSTGRES, 'explain delete from t'],
    [MYSQL, 'explain select 1'],
  );
  reads('has to be outside a transaction', { needsAutocommit: true }, [
    POSTGRES,
    'VACUUM t',
    'create unique index concurrently on t (a)',
    'create database d',
    'alter system reset all',
    'reindex (verbose) schema s',
    'alter table t detach partition p concurrently',
    'cluster',
    'discard all',
  ]);
  reads('may be in a transaction', { needsAutocommit: false }, [
    POSTGRES,
    'create index on t (a)',
    'refresh materialized view concurrently v',
    'reindex table t',
    'cluster t',
    'analyze',
  ]);
});

describe('a command', () => {
  const commands: [Dialect[], string, unknown][] = [
    [ALL, 'BEGIN;', { kind: 'begin', modes: {} }],
    [SQLITE, 'begin immediate transaction', { kind: 'begin', modes: {} }],
    [
      POSTGRES,
      'begin transaction isolation level serializable, read only deferrable',
      { kind: 'begin', modes: { isolation: 'SERIALIZABLE', readOnly: true, deferrable: true } },
    ],
    [
      MYSQL,
      'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ WRITE',
      { kind: 'begin', modes: { consistentSnapshot: true, readOnly: false } },
    ],
    [
      [...POSTGRES, ...MYSQL],
      'set transaction isolation level read committed',
      { kind: 'set-transaction', modes: { isolation: 'READ COMMITTED' } },
    ],
    [ALL, '/* a */ commit', { kind: 'commit' }],
    [POSTGRES, 'end work and no chain', { kind: 'commit' }],
    [POSTGRES, 'abort', { kind: 'rollback' }],
    [ALL, 'SAVEPOINT Sp1', { kind: 'savepoint', name: 'sp1' }],
    [POSTGRES, 'release "Sp 1"', { kind: 'release', name: 'Sp 1' }],
    [MYSQL, 'rollback work to savepoint `Sp1`', { kind: 'rollback-to', name: 'sp1' }],
    [ALL, 'begin; select 1', undefined],
    [ALL, 'commit and chain', undefined],
    [ALL, 'start transaction read', undefined],
    [POSTGRES, "commit prepared 'a'", undefined],
    [POSTGRES, "set transaction snapshot 'a'", undefined],
    [MYSQL, 'set session transaction read only', undefined],
    [MYSQL, 'begin not atomic end', undefined],
  ];
  it.each(commands)('is read on %s: %j', (dialects, sql, command) => {
    for (const dialect of dialects) expect(scanStatement(sql, dialect).command).toEqual(command);
  });
});

describe('what a statement leaves', () => {
  reads(
    'outlasts the transaction',
    { changesSession: true },
    [
      POSTGRES,
      'set search_path = a',
      'set session authorization a',
      'set local.a = 1',
      'SET ROLE a',
      'reset all',
      "select set_config('a.b', 'c', false)",
      "select set_config('a.b', 'c', x) from t",
      'create temp table t (a int)',
      'create table pg_temp.t (a int) on commit delete rows',
      'select 1 into temp t',
      'prepare p as select 1',
      'do $$ begin if true then set role a; end if; end $$',
    ],
    [
      MYSQL,
      'set @a = 1',
      'select @a := 1',
      'select 1 into @a',
      'call p(@a)',
      'use d',
      'create temporary table t (a int)',
    ],
  );
  reads('ends with the transaction', { changesSession: false, leavesLocalState: true }, [
    POSTGRES,
    'set local role a',
    "select pg_catalog.set_config('a.b', f(1, 2), TRUE)",
    'set constraints all deferred',
    'declare c cursor for select 1',
    'create temp table t on commit drop as select 1',
    "do $$ begin perform set_config('a.b', 'c', true); end $$",
  ]);
  reads(
    'is nothing',
    { changesSession: false, leavesLocalState: false, locks: false, notifies: false },
    [
      ALL,
      'update t set role = 1',
      'insert into temp values (1)',
      'create table temp (a int)',
      'set transaction read only',
    ],
    [POSTGRES, "create function f() returns text return set_config('a.b', 'c', false)", 'select pg_advisory_unlock(1)'],
    [MYSQL, 'select @a', 'set statement max_statement_time = 1 for select 1'],
  );
  reads(
    'is a lock',
    { locks: true },
    [POSTGRES, 'select * from t for key share', 'lock t', 'select pg_try_advisory_xact_lock(1)'],
    [MYSQL, 'select * from t lock in share mode', 'select * from t for update', "do get_lock('a', 1)"],
  );
  reads('is a notification', { notifies: true }, [POSTGRES, 'notify a', "select pg_notify('a', 'b')"]);
  reads(
    'is no row',
    { changesNoRows: true },
    [
      POSTGRES,
      'set local a.b = 1; select 1',
      'declare c cursor for table t',
      'fetch c',
      'select set_config($1, $2, true)',
    ],
    [MYSQL, 'set @a = 1', 'set transaction read only'],
  );
  reads(
    'may be a row',
    { changesNoRows: false },
    [POSTGRES, 'set local a.b = 1; delete from t', "select set_config('a.b', f(), true)"],
    [MYSQL, 'set @a = f()', 'set global a = 1', 'set statement a = 1 for delete from t'],
  );

  it('lets a parameter decide whether a setting is local', () => {
    const statement = scanStatement('select set_config($1, $2, $3::boolean)', 'postgres');
    const answers = [true, 'on', false, null].map((isLocal) => changesSession(statement, ['a.b', 'c', isLocal]));
    expect(answers).toEqual([false, false, true, true]);
  });
});
