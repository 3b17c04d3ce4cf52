import { randomBytes } from 'node:crypto';
import pg from 'pg';
import type { Directory } from './tenancy/tenant-databases.service.js';

const WITH_OWN_DATABASE = ['alpha', 'beta'];
const SHARING_A_DATABASE = ['gamma', 'delta'];

// On a connection that has served a tenant before, the unset setting reads as '', hence the check.
const schemaFor = (role: string): string => `
  CREATE TABLE IF NOT EXISTS tenants_note (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    tenant text NOT NULL DEFAULT current_setting('app.tenant') CHECK (tenant <> ''),
    text text NOT NULL
  );
  ALTER TABLE tenants_note ENABLE ROW LEVEL SECURITY;
  DROP POLICY IF EXISTS own_rows ON tenants_note;
  CREATE POLICY own_rows ON tenants_note USING (tenant = current_setting('app.tenant', true));
  GRANT SELECT, INSERT, UPDATE, DELETE ON tenants_note TO ${pg.escapeIdentifier(role)}`;

/** Does, as an administrator, what migrations would. The URLs that it gives are for a role that owns nothing. */
export function provision(adminUrl: string): Promise<Directory> {
  return connected(adminUrl, async (admin) => {
    const shared: string = (await admin.query('SELECT current_database() AS name')).rows[0].name;
    const login = { username: `${shared}_tenants_app`, password: randomBytes(16).toString('hex') };
    await setUpRole(admin, login);

    const directory = new Map<string, string>();
    for (const tenant of [...WITH_OWN_DATABASE, ...SHARING_A_DATABASE]) {
      const database = WITH_OWN_DATABASE.includes(tenant) ? `${shared}_tenants_${tenant}` : shared;
      const { rowCount } = await admin.query('SELECT FROM pg_database WHERE datname = $1', [database]);
      if (rowCount === 0) await admin.query(`CREATE DATABASE ${pg.escapeIdentifier(database)}`);

      const url = Object.assign(new URL(adminUrl), { pathname: `/${database}` });
      await connected(url.href, (owner) => owner.query(schemaFor(login.username)));
      directory.set(tenant, Object.assign(url, login).href);
    }
    return directory;
  });
}

async function setUpRole(admin: pg.Client, login: { username: string; password: string }): Promise<void> {
  const { rowCount } = await admin.query('SELECT FROM pg_roles WHERE rolname = $1', [login.username]);
  const role = `ROLE ${pg.escapeIdentifier(login.username)} LOGIN PASSWORD ${pg.escapeLiteral(login.password)}`;
  await admin.query(`${rowCount === 0 ? 'CREATE' : 'ALTER'} ${role}`);
}

async function connected<T>(url: string, work: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  return work(client).finally(() => client.end());
}
