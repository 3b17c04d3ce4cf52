import { randomBytes } from 'node:crypto';
import { databaseUrl } from '../postgres/embedded-postgres.js';

/** Makes the benchmark's table, in a schema of its own that is dropped at the end. */
export async function openDatabase(defer) {
  const { default: pg } = await import('pg');
  const url = await databaseUrl(defer);
  const schema = `bench_${randomBytes(6).toString('hex')}`;
  const client = new pg.Client(url);
  await client.connect();
  // Ctrl-C reaches the embedded server too; a query on the lost connection still rejects.
  client.on('error', () => {});
  defer(() => client.end());
  await client.query(`CREATE SCHEMA ${schema} CREATE TABLE note (id serial PRIMARY KEY, author text NOT NULL)`);
  if (process.env.DATABASE_URL) defer(() => client.query(`DROP SCHEMA ${schema} CASCADE`));

  const show = async (setting) => (await client.query(`SHOW ${setting}`)).rows[0][setting];
  return {
    settings: { url, schema },
    description: `PostgreSQL ${await show('server_version')}, fsync ${await show('fsync')}`,
    /** The number of rows committed since the last call. Every run so starts on an empty table. */
    async takeRows() {
      const { rows } = await client.query(`SELECT count(*)::int FROM ${schema}.note`);
      await client.query(`TRUNCATE ${schema}.note`);
      return rows[0].count;
    },
  };
}
