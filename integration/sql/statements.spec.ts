import { beforeAll, expect, test } from '@jest/globals';
import { NoTransactionError, UnsupportedOperationError } from 'nest-execution/transactions';
import { fail, failureOf, onEachBackend } from '../transactions/support/backends.js';

const ENDS_THE_TRANSACTION = {
  postgres: [
    '/* a /* b */ c */ COMMIT',
    'create temp table p (begin date); end',
    'select 1 as é$a$; commit; select 1 as é$a$',
    "select e'a'\n'\\''; commit --'",
    'create function pg_temp.f() returns int begin atomic select 1; end; end',
  ],
  mariadb: [
    '--\nTRUNCATE item',
    'SET `autocommit` = 1',
    '/*!40000 COMMIT */',
    'IF 1 THEN COMMIT; END IF',
    "EXECUTE IMMEDIATE 'COMMIT'",
    'SET STATEMENT max_statement_time = 9 FOR COMMIT',
  ],
  sqlite: ['/* /* */ END', '\ufeffCOMMIT'],
};

const WRITES = {
  postgres: ['/* /* */ select */ INSERT INTO item VALUES (1)', 'EXPLAIN ANALYZE INSERT INTO item VALUES (1)'],
  mariadb: ['--\nINSERT INTO item (id) VALUES (1)', '/*!99999 SELECT */ INSERT INTO item (id) VALUES (1)'],
  sqlite: ['WITH a AS (SELECT 1) REPLACE INTO item (id) SELECT * FROM a'],
};

const READS = {
  postgres: ['select p.update from perm p', 'select update from perm', 'SELECT id FROM item FOR SHARE'],
  mariadb: [
    'select p.update from perm p',
    'SHOW CREATE TABLE item',
    'DESC item',
    'SELECT id FROM item LOCK IN SHARE MODE',
  ],
  sqlite: ['select p."update" from perm p', 'PRAGMA table_info(item)'],
};

const HIDDEN_WRITES = {
  postgres: (schema) => [
    `CREATE SCHEMA ${schema}`,
    `CREATE FUNCTION ${schema}.count(int) RETURNS int LANGUAGE sql AS 'INSERT INTO item VALUES (9) RETURNING id'`,
  ],
  mariadb: (schema) => [
    `CREATE FUNCTION ${schema}.\`count\`(n int) RETURNS int DETERMINISTIC BEGIN INSERT INTO item (id) VALUES (9); RETURN 1; END`,
  ],
};

onEachBackend(
  ({ kind, database, ids, start }) => {
    beforeAll(() => database.query(`CREATE TABLE perm (${kind === 'mariadb' ? '`update`' : '"update"'} int)`));

    test.each(ENDS_THE_TRANSACTION[kind])('%j is refused before it can end the transaction', async (statement) => {
      const { tx, sql, insert } = await start();
      const error = await failureOf(tx.run(() => insert(1).then(() => sql(statement).then(fail))));
      expect(error).toBeInstanceOf(UnsupportedOperationError);
      expect(await ids()).toEqual([]);
    });

    test.each(WRITES[kind])('%j is refused outside a transaction', async (statement) => {
      const { sql } = await start();
      expect(await failureOf(sql(statement))).toBeInstanceOf(NoTransactionError);
      expect(await ids()).toEqual([]);
    });

    test.each([...READS[kind], 'select id as merge from item', 'EXPLAIN UPDATE item SET id = 2'])(
      '%j runs outside a transaction',
      async (statement) => {
        await database.query('INSERT INTO item (id) VALUES (1)');
        const { sql } = await start();
        expect(await sql(statement)).toHaveLength((await database.query(statement)).length);
        expect(await ids()).toEqual([1]);
      },
    );

    // Reading these in quadratic time would take many minutes.
    test('megabytes of text that looks like statements stay text', async () => {
      const { tx, sql } = await start();
      const text = '; commit; -- /* insert into '.repeat(100_000);
      const read = async () => (await sql(`select '${text}' as said`))[0].said === text;
      expect([await read(), await tx.run(() => tx.run(read))]).toEqual([true, true]);
    });

    test.each(['/* a */ ', '-- a\n', ' ', "'a', ", '(1), ', 'a.'])(
      'a COMMIT behind much of %j is found',
      async (piece) => {
        const { tx, sql } = await start();
        const error = await failureOf(tx.run(() => sql(`select ${piece.repeat(100_000)} a; commit`)));
        expect(error).toBeInstanceOf(UnsupportedOperationError);
      },
    );

    if (kind === 'sqlite') return;

    test('a function or a view that writes stores nothing outside a transaction, or in one that fails', async () => {
      const schema = kind === 'postgres' ? 'hits' : new URL(database.url).pathname.slice(1);
      for (const statement of HIDDEN_WRITES[kind](schema)) await database.query(statement);
      await database.query(`CREATE VIEW counted AS SELECT ${schema}.count(1) AS n`);
      const { tx, sql } = await start();
      for (const statement of [`select ${schema}.count(1)`, 'select * from counted']) {
        await expect(sql(statement)).rejects.toThrow(/read.only/i);
        await expect(tx.run(() => sql(statement).then(fail))).rejects.toThrow('boom');
        expect(await ids()).toEqual([]);
      }
    });
  },
  ({ isLibrary }) => !isLibrary,
);
