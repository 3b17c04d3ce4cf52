import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { getPgDatabaseToken, PgDatabase, TransactionalModule, Transactions } from 'nest-execution/pg';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import { standalone } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { fail, failureOf, ignore, postgres } from './support/backends.js';

const database = postgres();
const config = (name) => ({ connectionString: database.url, application_name: name });
let pool;

beforeEach(() => void (pool = new pg.Pool(config('given'))));
afterEach(() => pool.end());

async function start(options = { pool }) {
  const { app } = await standalone({ imports: [TransactionalModule.forRoot(options)] });
  const db = app.get(getPgDatabaseToken(options.dataSource));
  return { app, db, tx: app.get(Transactions), insert: (id) => db.query('INSERT INTO item VALUES ($1)', [id]) };
}

test('takes query configurations and streams, and refuses what would escape the queue', async () => {
  const { tx, db, insert } = await start();
  expect(db).toBeInstanceOf(PgDatabase);
  await tx.run(async () => {
    await insert(1);
    expect((await db.query({ text: 'SELECT id FROM item WHERE id = $1', rowMode: 'array' }, [1])).rows).toEqual([[1]]);
    expect(await (await db.stream(new QueryStream('SELECT id FROM item'))).toArray()).toEqual([{ id: 1 }]);
    for (const args of [[new QueryStream('SELECT 1')], ['SELECT 1', ignore], [undefined]]) {
      expect((await failureOf(db.query(...args))).code).toBe('INVALID_USAGE');
    }
  });
});

test('sends readOnly transactions of a named data source to its replica', async () => {
  const { tx, db } = await start({ dataSource: 'reports', pool, replica: config('replica') });
  const where = (readOnly) => tx.run({ dataSource: 'reports', readOnly }, () => db.query('SHOW application_name'));
  expect([...(await where(true)).rows, ...(await where(false)).rows]).toEqual([
    { application_name: 'replica' },
    { application_name: 'given' },
  ]);
});

test('app.close() rolls back background work, and ends only a pool that it made', async () => {
  const { app, tx, insert } = await start({ pool: config('made'), replica: pool });
  const [begun, resume] = [deferred(), deferred()];
  const background = tx.run(() => insert(1).then(() => (begun.resolve(), resume.promise)));
  await begun.promise;
  await app.close();
  resume.resolve();
  expect((await failureOf(background)).message).toContain('shutting down');
  const sessions = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'made'`;
  await until(async () => (await pool.query(sessions)).rowCount === 0);
  expect(await database.ids()).toEqual([]);
});

test('a COMMIT that PostgreSQL answers with ROLLBACK is an error', async () => {
  const { tx, insert } = await start();
  const client = deferred();
  pool.once('acquire', client.resolve);
  const run = tx.run(() => insert(1).then(async () => (await client.promise).query('SELECT 1 / 0').catch(ignore)));
  expect((await failureOf(run)).code).toBe('TRANSACTION_ABORTED');
});

test('a connection that breaks as it leaves the pool does not end the process', async () => {
  const { tx, insert } = await start();
  const cause = new Error('gone');
  pool.once('acquire', (client) => queueMicrotask(() => client.emit('error', cause)));
  expect((await failureOf(tx.run(() => insert(1)))).cause).toBe(cause);
  expect(pool.totalCount).toBe(0);
});

test("adopt joins a client's transaction, undoes work that fails, and refuses hooks", async () => {
  const { tx, insert } = await start();
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    await tx.adopt(client, () => insert(1));
    await failureOf(tx.adopt(client, () => insert(2).then(fail)));
    expect((await failureOf(tx.adopt(client, () => tx.onCommit(ignore)))).code).toBe('UNSUPPORTED_OPERATION');
    expect(await database.ids()).toEqual([]);
    await client.query('COMMIT');
    await failureOf(tx.adopt(client, () => insert(3)));
  } finally {
    client.release();
  }
  expect(await database.ids()).toEqual([1]);
});
