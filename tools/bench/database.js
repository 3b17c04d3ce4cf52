import { randomBytes } from 'node:crypto';
import { databaseUrl } from '../postgres/embedded-postgres.js';

const TABLES = `
  CREATE TABLE note (id serial PRIMARY KEY, author text NOT NULL);
  CREATE TABLE item (id int PRIMARY KEY, name text NOT NULL);
  INSERT INTO item SELECT id, 'item-' || id FROM generate_series(0, 999) AS id;
  ANALYZE item`;

async function connect(url, defer) {
  const { default: pg } = await import('pg');
  const client = new pg.Client(url);
  await client.connect();
  // Ctrl-C reaches the embedded server too; a query on the lost connection still rejects.
  client.on('error', () => {});
  defer(() => client.end());
  return client;
}

/** Makes the benchmark's tables, in a database of its own that is dropped at the end. */
export async function openDatabase(defer) {
  const url = new URL(await databaseUrl(defer));
  const name = `bench_${randomBytes(6).toString('hex')}`;
  const server = await connect(url.href, defer);
  await server.query(`CREATE DATABASE ${name}`);
  if (process.env.DATABASE_URL) defer(() => server.query(`DROP DATABASE ${name} WITH (FORCE)`));
  url.pathname = `/${name}`;
  const client = await connect(url.href, defer);
  await client.query(TABLES);

  const show = async (setting) => (await client.query(`SHOW ${setting}`)).rows[0][setting];
  return {
    url: url.href,
    version: `${(await show('server_version')).split(' ')[0]} with fsync ${await show('fsync')}`,
    /** The number of rows committed since the last call. Every run so starts on an empty table. */
    async takeRows() {
      const { rows } = await client.query('SELECT count(*)::int FROM note');
      if (rows[0].count > 0) await client.query('TRUNCATE note');
      return rows[0].count;
    },
  };
}
