import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { type Dialect, scanStatement } from '../statement.js';

const SCRIPT = String.raw`
  import { scanStatement } from './packages/transactions/src/sql/statement.ts';
  const bulk = (start, unit, end) => start + unit.repeat(1e7 / unit.length) + end + '; commit';
  const texts = [
    () => bulk('insert into t values ', "(1, 'a\\\\b', /* c */ now(), null), -- d\n", '(1)'),
    () => bulk("insert into t values ('", "a''\\\\ /*!50000 ", "')"),
    () => bulk('', "insert into t values (1, 'a');", 'select 1'),
    () => bulk('with v as (values ', "(1, 'a'), ", '(1)) insert into t select * from v'),
  ];
  const controls = [];
  for (const dialect of ['postgres', 'mysql', 'sqlite']) {
    for (const text of texts) controls.push(await new Promise(setImmediate).then(() => scanStatement(text(), dialect).control));
  }
  console.log(JSON.stringify(controls));`;

const ROWS = "(1, 'a'), ".repeat(2000);

describe('a long text', () => {
  it('is read to its end in a heap that could not hold its tokens', async () => {
    const options = ['--max-old-space-size=256', '--import', './tools/typescript/register.js', '--input-type=module'];
    const { stdout } = await promisify(execFile)(process.execPath, [...options, '--eval', SCRIPT]);
    expect(JSON.parse(stdout)).toEqual(Array(12).fill('explicit'));
  }, 120_000);

  it('is read once when it is asked about several times', () => {
    const sql = `insert into t values ${ROWS}(1)`;
    expect(scanStatement(sql, 'mysql')).toBe(scanStatement(sql, 'mysql'));
  });

  it.each<[Dialect, string, Record<string, unknown>]>([
    ['postgres', '(pg_advisory_lock(1))', { sessionLock: 'takes', locks: true }],
    ['postgres', "(set_config('a.b', f(1, 2), true))", { leavesLocalState: true, changesSession: false }],
    ['postgres', '((select 1 from t for share))', { locks: true }],
    ['mysql', '(@a := 1)', { changesSession: true }],
    ['mysql', '(?, release_lock(concat(?, 1)))', { releasedLocks: [{ sql: 'concat(?, 1)', parameters: [1] }] }],
    ['mysql', '(1); delete from t; delete from t; delete from t; truncate t', { control: 'implicit', isBatch: true }],
  ])('shows, on %s, what its last row %s does', (dialect, last, expected) => {
    expect(scanStatement(`insert into t values ${ROWS}${last}`, dialect)).toMatchObject(expected);
  });

  it('is still a plain read with all the parameters that a server takes, and is in doubt far beyond that', () => {
    const select = (count: number) => `select * from t where id in (${'$1, '.repeat(count)}1)`;
    expect([65_535, 150_000].map((count) => scanStatement(select(count), 'postgres').effect)).toEqual([
      'read',
      'unsure',
    ]);
  });
});
