import { randomBytes } from 'node:crypto';
import { databaseUrl } from '../postgres/embedded-postgres.js';
import { canReadCpu, cpuOf } from './measure/session-cpu.js';

const TABLES = `
  CREATE TABLE note (id serial PRIMARY KEY, author text NOT NULL);
  CREATE TABLE item (id int PRIMARY KEY, name text NOT NULL);
  INSERT INTO item SELECT id, 'item-' || id FROM generate_series(0, 999) AS id;
  CREATE TABLE review (id int PRIMARY KEY, "itemId" int NOT NULL REFERENCES item, stars int NOT NULL);
  INSERT INTO review SELECT id, id, id % 5 FROM item;

  CREATE TABLE document (tenant text, id int, name text NOT NULL, PRIMARY KEY (tenant, id));
  INSERT INTO document SELECT tenant, id, tenant || '/' || id FROM generate_series(0, 99) AS id,
    (SELECT 'ada' UNION SELECT 'user-' || generate_series(0, 99)) AS tenants (tenant);
  ALTER TABLE document ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
  CREATE POLICY own_rows ON document USING (tenant = current_setting('app.tenant'));
  ANALYZE item, review, document`;

const SESSIONS = 'SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = $1';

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
  const isLocal = canReadCpu(client.processID, name);
  if (!isLocal) console.error("The database's CPU time cannot be read here, so CPU is the app's alone.");
  return {
    url: url.href,
    // No policy holds for a superuser. This built-in role may read every table, and is subject to policies.
    restrictedRole: (await show('is_superuser')) === 'on' ? 'pg_read_all_data' : undefined,
    /** The microseconds of CPU that the sessions of one name have used. */
    async cpuOfSessions(sessionName) {
      if (!isLocal) return 0;
      const { rows } = await client.query(SESSIONS, [sessionName]);
      return rows.reduce((sum, { pid }) => sum + cpuOf(pid), 0);
    },
    version: `${(await show('server_version')).split(' ')[0]} with fsync ${await show('fsync')}`,
    /** The number of rows committed since the last call. Every run so starts on an empty table. */
    async takeRows() {
      const { rows } = await client.query('SELECT count(*)::int FROM note');
      if (rows[0].count > 0) await client.query('TRUNCATE note');
      return rows[0].count;
    },
  };
}
