import { beforeAll, expect, test } from '@jest/globals';
import { failureOf, onEachBackend } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { connectionOf, driversOf, PLAIN } from './support/connections.js';
import { describeWith, launched } from './support/launch.js';

const ODD = "é'; DROP TABLE item; --\\";
const settings = { 'app.tenant': ODD, 'app.user': '7' };
const SETTINGS = "SELECT current_setting('app.tenant', true) AS tenant, current_setting('app.user', true) AS user";
const SET = [{ tenant: ODD, user: '7' }];
const UNSET = [{ tenant: '', user: '' }];

const read = async (connection, sql, options) => {
  const result = await connection.readAlone(() => connection.query(sql), { refuseWrites: true, ...options });
  return [result].flat().at(-1).rows;
};

onEachBackend(({ database, start, ids }) => {
  async function watched() {
    const proxy = await proxyTo(database.url);
    const connection = await connectionOf((await start({ url: proxy.url })).app);
    proxy.sent.length = 0;
    return { connection, sent: proxy.sent, rows: async (sql) => (await connection.query(sql)).rows };
  }

  test('settings share the round trip of BEGIN and its first statement, and end with the transaction', async () => {
    const { connection, sent, rows } = await watched();
    await connection.begin({ ...PLAIN, settings });
    expect(await rows(SETTINGS)).toEqual(SET);
    expect(sent).toHaveLength(1);
    await connection.commit();
    expect(await rows(SETTINGS)).toEqual(UNSET);
  });

  test.each([
    ['guarded', {}],
    ['unguarded', { refuseWrites: false }],
    ['limited', { timeout: 20_000 }],
  ])('settings share the round trip of a %s read, and end with it', async (_, options) => {
    const { connection, sent, rows } = await watched();
    expect(await read(connection, SETTINGS, { ...options, settings })).toEqual(SET);
    expect(sent).toHaveLength(1);
    expect(await rows(SETTINGS)).toEqual(UNSET);
  });

  test('a read of several statements has its settings and its guard, and leaves no transaction', async () => {
    const { connection, rows } = await watched();
    expect(await read(connection, `SELECT 1; ${SETTINGS}`, { settings })).toEqual(SET);
    const error = await failureOf(read(connection, 'SELECT 1; INSERT INTO item (id) VALUES (1)', { settings }));
    expect([error.code, connection.isInTransaction()]).toEqual(['25006', false]);
    expect([await rows(SETTINGS), await ids()]).toEqual([UNSET, []]);
  });

  test('an unguarded read sends what a plain query sends', async () => {
    const { connection, sent, rows } = await watched();
    await rows('SELECT 1');
    await read(connection, 'SELECT 1', { refuseWrites: false, settings: {} });
    expect(sent).toEqual([sent[0], sent[0]]);
  });

  test.each([{}, { timeout: 20_000 }])('SET TRANSACTION works after a BEGIN with settings and %j', async (options) => {
    const { connection, rows } = await watched();
    await connection.begin({ ...PLAIN, ...options, settings });
    await rows('set transaction isolation level serializable');
    expect(await rows(SETTINGS)).toEqual(SET);
    expect(await rows('SHOW transaction_isolation')).toEqual([{ transaction_isolation: 'serializable' }]);
  });

  test('settings outlast the rollback of a savepoint that came before any statement', async () => {
    const { connection, rows } = await watched();
    await connection.begin({ ...PLAIN, settings });
    await connection.savepoint('create', 'first');
    await failureOf(connection.statementSavepoint(() => rows('SELECT 1 / 0')));
    await connection.savepoint('rollback', 'first');
    expect(await rows(SETTINGS)).toEqual(SET);
  });

  test.each([
    [{ missing: 'x' }, '42704'],
    [{ work_mem: 'much' }, '22023'],
    [{ 'app.tenant': 'a\0b' }, '22021'],
  ])("the setting %j gives the server's error, and the statement does not run", async (bad, code) => {
    for (const sql of ['INSERT INTO item (id) VALUES (1)', 'INSERT INTO item (id) VALUES (1); COMMIT']) {
      const [one, other] = [await watched(), await watched()];
      await one.connection.begin({ ...PLAIN, settings: bad });
      expect((await failureOf(one.rows(sql))).code).toBe(code);
      expect((await failureOf(read(other.connection, sql, { refuseWrites: false, settings: bad }))).code).toBe(code);
    }
    expect(await ids()).toEqual([]);
  });

  test('a transaction can be deferrable', async () => {
    const { connection, rows } = await watched();
    await connection.begin({ ...PLAIN, readOnly: true, deferrable: true });
    expect(await rows('SHOW transaction_deferrable')).toEqual([{ transaction_deferrable: 'on' }]);
  });

  test('a survey tells tables, tables with policies and views apart', async () => {
    await database.query(`CREATE TABLE secured (id int); ALTER TABLE secured ENABLE ROW LEVEL SECURITY;
      CREATE VIEW shown AS SELECT 1; CREATE TABLE mixed (id int); ALTER TABLE mixed ENABLE ROW LEVEL SECURITY;
      CREATE SCHEMA other; CREATE VIEW other.mixed AS SELECT 1`);
    const { connection } = await watched();
    expect(await connection.survey(['item', 'secured', 'shown', 'mixed', 'missing'])).toEqual({
      isolation: 'READ COMMITTED',
      isPlain: new Map(Object.entries({ item: true, secured: false, shown: false, mixed: false })),
      isPlainWithSettings: new Set(['secured']),
      needsGuard: false,
      lifetime: 5000,
    });
  });

  const routine = (head, kind = 'VOLATILE') =>
    `CREATE FUNCTION ${head} RETURNS bool ${kind} LANGUAGE sql AS 'SELECT true'`;
  const OPERATOR = 'CREATE OPERATOR === (FUNCTION = f, LEFTARG = int, RIGHTARG = int)';

  test.each([
    [false, 'a function that a text would show', routine('f(int, int)')],
    [false, 'an immutable operator', `${routine('f(int, int)', 'IMMUTABLE')}; ${OPERATOR}`],
    [true, 'a volatile operator', `${routine('f(int, int)')}; ${OPERATOR}`],
    [true, 'a volatile cast', `${routine('f(date)')}; CREATE CAST (date AS bool) WITH FUNCTION f(date)`],
    [true, 'a volatile check of a domain', `${routine('f(int)')}; CREATE DOMAIN checked int CHECK (f(VALUE))`],
    [true, 'a volatile function of a row', routine('f(item)')],
    [true, 'a volatile overload', routine('lower(int)')],
  ])('needsGuard is %s with %s', async (needsGuard, _, definition) => {
    const { connection } = await watched();
    await connection.begin(PLAIN);
    await connection.query(definition);
    expect(await connection.survey([])).toMatchObject({ needsGuard });
  });

  describeWith('pgbouncer', 'behind PgBouncer', () => {
    const bouncer = launched('pgbouncer', 'pgbouncer');

    test("settings do not reach the next client of the server's connection", async () => {
      const { app } = await start({ url: Object.assign(new URL(database.url), bouncer).href });
      const [one, other] = [await connectionOf(app), await connectionOf(app)];
      expect(await read(one, SETTINGS, { settings })).toEqual(SET);
      expect((await other.query(SETTINGS)).rows).toEqual(UNSET);
      await one.begin({ ...PLAIN, settings });
      expect((await one.query(SETTINGS)).rows).toEqual(SET);
      await one.commit();
      expect((await other.query(SETTINGS)).rows).toEqual(UNSET);
    });
  });
}, driversOf('postgres'));

onEachBackend(({ database, start }) => {
  beforeAll(() => database.query('CREATE VIEW Shown AS SELECT 1'));

  test.each([
    [true, []],
    [false, [{ id: 1 }]],
  ])('with consistentSnapshot %s, the first read sees %j of a later write', async (consistentSnapshot, seen) => {
    const connection = await connectionOf((await start()).app);
    await connection.begin({ ...PLAIN, readOnly: true, consistentSnapshot });
    await database.query('INSERT INTO item (id) VALUES (1)');
    expect((await connection.query('SELECT id FROM item'))[0]).toEqual(seen);
  });

  test('settings are refused, not dropped', async () => {
    const connection = await connectionOf((await start()).app);
    await expect(connection.begin({ ...PLAIN, settings })).rejects.toThrow('Use onBegin');
  });

  test('a survey finds a view among many names of any spelling', async () => {
    const connection = await connectionOf((await start()).app);
    const others = Array.from({ length: 60 }, (_, at) => `it's é\\${at}`);
    const { isPlain, ...rest } = await connection.survey([...others, 'item', 'Shown', 'shown']);
    expect([...isPlain].filter(([, plain]) => !plain).map(([name]) => name)).toEqual(['Shown', 'shown']);
    expect(rest).toEqual({ isolation: 'REPEATABLE READ', needsGuard: false, lifetime: 5000 });
  });
}, driversOf('mariadb'));
