import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll } from '@jest/globals';
import pg from 'pg';

async function onServer(sql) {
  const client = new pg.Client({ connectionString: process.env.DATABASE_URL });
  await client.connect();
  try {
    await client.query(sql);
  } finally {
    await client.end();
  }
}

/**
 * A PostgreSQL database that exists for the enclosing spec file or `describe`. `url` is known at once, and `query`
 * gives the rows that a connection outside the application sees.
 */
export function freshDatabase() {
  if (!process.env.DATABASE_URL) throw new Error('Set DATABASE_URL to a PostgreSQL server, or run `npm test`.');
  const name = `spec_${randomBytes(8).toString('hex')}`;
  const address = new URL(process.env.DATABASE_URL);
  address.pathname = `/${name}`;
  const url = address.href;
  const pool = new pg.Pool({ connectionString: url, max: 3, application_name: 'observer' });
  // Dropping the database may end a connection that is still closing.
  pool.on('error', () => {});

  beforeAll(() => onServer(`CREATE DATABASE ${name}`));
  afterAll(async () => {
    await pool.end();
    await onServer(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
  });

  return { name, url, query: async (sql, parameters) => (await pool.query(sql, parameters)).rows };
}
