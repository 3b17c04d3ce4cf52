import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
/* eslint-disable no-restricted-imports -- a spec is not published, and this one needs bare clients */
import mysql, { type RowDataPacket } from 'mysql2/promise';
import pg from 'pg';
/* eslint-enable no-restricted-imports */
import { type Dialect, scanInMode, scanStatement } from './statement.js';

/** A session with a table `t`, a function `bump` that writes, and views that tell when they are read. */
interface Server {
  /** Runs one or more statements. */
  run(sql: string): Promise<unknown>;
  /** How many rows were changed, and which views were read, since `reset`. */
  observe(): Promise<{ changes: number; touched: string }>;
  reset(): Promise<unknown>;
  close(): Promise<unknown>;
}

const NAME = `spec_${randomBytes(8).toString('hex')}`;
const SQLITE = process.env.SQLITE_DRIVER ?? '';
const VIEWS = ['va', 'vb', 'vé'];
const SCHEMA = `CREATE TABLE t (id int); ${VIEWS.map((view) => `CREATE VIEW ${view} AS SELECT touch('${view}') AS id`).join('; ')}`;

async function postgres(): Promise<Server> {
  const client = new pg.Client({ connectionString: process.env.DATABASE_URL });
  await client.connect();
  await client.query(`CREATE SCHEMA ${NAME}; SET search_path = ${NAME};
    CREATE FUNCTION touch(name text) RETURNS int LANGUAGE sql
      AS $$ SELECT sign(length(set_config('seen.views', current_setting('seen.views') || ' ' || name, true))) $$;
    ${SCHEMA};
    CREATE FUNCTION bump(int) RETURNS int LANGUAGE sql AS 'INSERT INTO t VALUES (1) RETURNING id'`);
  const observed = `SELECT count(txid_current_if_assigned())::int AS changes, current_setting('seen.views') AS touched`;
  return {
    run: (sql) => client.query(sql),
    observe: async () => (await client.query(observed)).rows[0],
    reset: () => client.query(`SET seen.views = ''`),
    close: () => client.query(`ROLLBACK; DROP SCHEMA ${NAME} CASCADE`).finally(() => client.end()),
  };
}

async function mariadb(): Promise<Server> {
  const uri = process.env.MARIADB_URL?.replace(/^mariadb:/, 'mysql:');
  const client = await mysql.createConnection({ uri, multipleStatements: true });
  await client.query(`CREATE DATABASE ${NAME}; USE ${NAME};
    CREATE FUNCTION touch(name text CHARSET utf8mb4) RETURNS int NO SQL
      BEGIN SET @touched = concat(@touched, ' ', name); RETURN 1; END;
    ${SCHEMA};
    CREATE FUNCTION bump(n int) RETURNS int DETERMINISTIC BEGIN INSERT INTO t VALUES (1); RETURN 1; END`);
  const observed = 'SELECT count(*) AS changes, @touched AS touched FROM t';
  return {
    run: (sql) => client.query(sql),
    observe: async () => (await client.query<RowDataPacket[]>(observed))[0][0] as never,
    reset: () => client.query(`SET autocommit = 1, @touched = ''; DELETE FROM t`),
    close: () => client.query(`ROLLBACK; DROP DATABASE ${NAME}`).finally(() => client.end()),
  };
}

async function sqlite(): Promise<Server> {
  const database = new (createRequire(SQLITE)(SQLITE))(':memory:');
  let touched = '';
  let changes = 0;
  database.function('touch', (name: string) => Math.sign((touched += ` ${name}`).length));
  database.function('bump', { varargs: true }, () => ++changes);
  database.exec(SCHEMA);
  return {
    run: async (sql) => database.exec(sql),
    observe: async () => ({ changes: changes + database.prepare('SELECT * FROM t').all().length, touched }),
    async reset() {
      [touched, changes] = ['', 0];
      database.exec('DELETE FROM t');
    },
    close: async () => database.close(),
  };
}

const r = String.raw;
const OWN = {
  postgres: {
    quotes: ["'…'", "e'…'", "'a'\n'…'", "e'a'\n'…'", '$$…$$', '$é$…$é$', "U&'…'", '1 as "…"', '1 as é$a$'],
    comments: ['/* /*…*/ */', '--…\r'],
    names: ['"va"', 'VB', 'only va', `${NAME}.vb`, r`U&"\0076a"`, 'lateral (table vb) l', 'bump(1) b(id)'],
    statements: [
      'end',
      'abort',
      'table REL',
      'with values as ( insert into t values ( 1 ) ) select EXPR',
      'with a as ( select 1 ) insert into t select 1',
      'select distinct on ( 1 ) EXPR',
      'select EXPR into temp made',
      'explain analyze insert into t values ( 1 )',
      'explain ( analyze off ) insert into t values ( 1 )',
      'create temp table made ( begin date )',
      'create or replace function made ( ) returns int begin atomic select 1 ; end',
    ],
  },
  mysql: {
    quotes: ["'…'", '"…"', '1 as `…`', '1--1', r`\N`],
    comments: ['#…\n', '--\n', '/*!…*/', '/*!99999 …*/', '/*!40000 …*/', '/*M!100000 …*/', '/*!999999 /*…*/ */'],
    names: ['`va`', `${NAME}.vb`, 'va x straight_join vb y', '{ oj va x left join vb y on 1 }'],
    statements: [
      'truncate t',
      'begin',
      'set `autocommit` = 0',
      'do EXPR',
      'analyze select EXPR',
      'analyze table t',
      'if 1 then commit ; end if',
      'begin not atomic select EXPR ; end',
      'begin not atomic select EXPR ; rollback ; end',
      'set statement max_statement_time = 9 for commit',
      "execute immediate 'commit'",
      'create or replace temporary table made ( id int )',
      'create or replace temporary sequence counted',
      'drop temporary sequence if exists counted',
    ],
  },
  sqlite: {
    quotes: ["'…'", '1 as "…"', '1 as `…`', '1 as […]', '1 in vb'],
    comments: ['\ufeff'],
    names: ["'va'", '[vb]', 'VA', 'main.vb'],
    statements: [
      'end',
      'with a as ( select 1 ) replace into t select 1',
      'create trigger if not exists made after delete on t begin select EXPR ; end',
    ],
  },
};

const STATEMENTS = [
  'commit',
  'rollback',
  'insert into t values ( 1 )',
  'explain insert into t values ( 1 )',
  'select EXPR',
  'select EXPR , EXPR',
  'select EXPR from REL',
  'select EXPR from REL , REL',
  'select EXPR from REL join REL on 1 = 1 , REL',
  'with a as ( select EXPR from REL ) select * from a union select 1 from REL',
];
const EXPRESSIONS = ['1', 'bump ( 1 )', 'abs ( 1 )', '( select max( 1 ) from REL )', '1 as merge'];
const RELATIONS = [...VIEWS, '( select * from vb ) s', '( va p cross join vé q )'];
// What would end the quote or the comment around it, if that were read in another way.
const FILLING = [...r`' '' \ \' \\ " ${'`'} ] $$ $a$ /* */ -- # ; a`.split(' '), '-- ', '\n', '\r'];
const PAYLOADS = ['; commit; ', '; insert into t values (1); ', ', bump(1) ', ' from va '];

function texts(dialect: Dialect): fc.Arbitrary<string> {
  const own = OWN[dialect];
  return fc.gen().map((draw) => {
    const below = (limit: number) => draw(fc.noBias, fc.nat(limit - 1));
    const pick = (choices: readonly string[]) => choices[below(choices.length)];
    const some = (most: number, make: () => string) => Array.from({ length: below(most + 1) }, make);
    const noise = () => some(2, () => pick(FILLING)).join('');
    const fill = (text: string) => text.replace('…', () => noise() + some(1, () => pick(PAYLOADS) + noise()).join(''));
    const gap = () => (below(8) > 0 ? ' ' : fill(pick(['\n', '/*…*/', '-- …\n', ...own.comments])));
    const expand = (template: string): string =>
      template.split(' ').reduce((text, part) => text + word(part) + gap(), '');
    function word(part: string): string {
      if (part === 'EXPR') return below(2) ? fill(pick(own.quotes)) : expand(pick(EXPRESSIONS));
      if (part === 'REL') return expand(pick([...RELATIONS, ...own.names]));
      return part;
    }
    const statement = () => gap() + expand(pick(below(3) ? STATEMENTS : own.statements));
    return [statement(), ...some(below(3), statement)].join(';');
  });
}

const SERVERS = [
  {
    dialect: 'postgres' as const,
    open: postgres,
    modes: ['on', 'off'].map((value) => `SET standard_conforming_strings = ${value}`),
    escapes: ['', "'"],
    isThere: true,
  },
  {
    dialect: 'mysql' as const,
    open: mariadb,
    modes: ['', 'NO_BACKSLASH_ESCAPES', 'ANSI_QUOTES'].map((value) => `SET sql_mode = '${value}'`),
    escapes: [`'"`, '', "'"],
    isThere: Boolean(process.env.MARIADB_URL),
  },
  {
    dialect: 'sqlite' as const,
    open: sqlite,
    modes: ['PRAGMA trusted_schema = ON'],
    escapes: [''],
    isThere: SQLITE !== '',
  },
];

const succeeds = (running: Promise<unknown>) =>
  running.then(
    () => true,
    () => false,
  );

for (const { dialect, open, modes, escapes, isThere } of SERVERS) {
  (isThere ? describe : describe.skip)(`the scanner beside a ${dialect} server`, () => {
    let server: Server;
    beforeAll(async () => void (server = await open()));
    afterAll(() => server.close());

    it.each(modes)(
      'misses no end of a transaction, write or relation after %s',
      async (mode) => {
        await server.run(mode);
        const seen = { ended: 0, changed: 0, portable: 0 };
        const property = fc.asyncProperty(texts(dialect), async (sql) => {
          const statement = scanStatement(sql, dialect);
          const { control, effect } = statement.dependsOnMode
            ? scanInMode(sql, dialect, escapes[modes.indexOf(mode)])
            : statement;
          const { isPortable, relations } = statement;
          await server.reset();
          await server.run('BEGIN; SAVEPOINT probe');
          const ran = await succeeds(server.run(sql));
          // PostgreSQL answers nothing after an error, and undoes what came before it.
          const { changes, touched } = await server.observe().catch(() => ({ changes: 0, touched: '' }));
          const ended = !(await succeeds(server.run('ROLLBACK TO SAVEPOINT probe')));
          await succeeds(server.run('ROLLBACK'));

          if (ended) expect({ sql, control }).toEqual({ sql, control: expect.any(String) });
          if (changes > 0) expect({ sql, effect }).not.toEqual({ sql, effect: 'read' });
          const views = touched.split(' ').slice(1);
          if (isPortable) expect({ sql, relations }).toEqual({ sql, relations: expect.arrayContaining(views) });
          seen.ended += Number(ended);
          seen.changed += Number(changes > 0);
          seen.portable += Number(ran && isPortable && views.length > 0);
        });
        const { PROPERTY_SEED = 20_261, PROPERTY_RUNS = 400 } = process.env;
        await fc.assert(property, { seed: Number(PROPERTY_SEED), numRuns: Number(PROPERTY_RUNS), endOnFailure: true });
        expect(Math.min(...Object.values(seen))).toBeGreaterThan(5);
      },
      300_000,
    );
  });
}
