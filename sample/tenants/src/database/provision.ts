import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { hashPassword } from '../auth/passwords.js';

export const DEMO_USERS = [
  { email: 'ada@acme.example', tenant: 'acme' },
  { email: 'gus@globex.example', tenant: 'globex' },
];
export const DEMO_PASSWORD = 'demo';

// On a connection that has served a tenant before, the unset setting reads as '', hence the check.
const TENANT = `tenant text NOT NULL DEFAULT current_setting('app.tenant') CHECK (tenant <> '')`;

const TABLES = `
  CREATE TABLE IF NOT EXISTS billing_user (email text PRIMARY KEY, password_hash text NOT NULL, tenant text NOT NULL);
  CREATE TABLE IF NOT EXISTS billing_invoice (
    id uuid PRIMARY KEY,
    cents integer NOT NULL CHECK (cents > 0),
    status text NOT NULL,
    charge_key text,
    receipt_sent_at timestamptz,
    created_at timestamptz NOT NULL,
    ${TENANT}
  );
  CREATE TABLE IF NOT EXISTS billing_webhook_event (id text PRIMARY KEY, ${TENANT});
  CREATE TABLE IF NOT EXISTS billing_activity (id integer PRIMARY KEY GENERATED ALWAYS AS IDENTITY, text text NOT NULL, ${TENANT})`;

const policyOn = (table: string, role: string): string => `
  CREATE INDEX IF NOT EXISTS ${table}_tenant ON ${table} (tenant);
  ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY;
  DROP POLICY IF EXISTS own_rows ON ${table};
  CREATE POLICY own_rows ON ${table} USING (tenant = current_setting('app.tenant', true));
  GRANT SELECT, INSERT, UPDATE ON ${table} TO ${role}`;

/** Does, as an administrator, what migrations and a seed would. It gives the URL of a role that owns nothing. */
export async function provision(adminUrl: string): Promise<string> {
  const admin = new pg.Client({ connectionString: adminUrl });
  await admin.connect();
  try {
    const login = { username: `${admin.database}_billing_app`, password: randomBytes(16).toString('hex') };
    const role = pg.escapeIdentifier(login.username);
    const { rowCount } = await admin.query('SELECT FROM pg_roles WHERE rolname = $1', [login.username]);
    await admin.query(
      `${rowCount ? 'ALTER' : 'CREATE'} ROLE ${role} LOGIN PASSWORD ${pg.escapeLiteral(login.password)}`,
    );

    await admin.query(`${TABLES}; GRANT SELECT ON billing_user TO ${role}`);
    for (const table of ['billing_invoice', 'billing_webhook_event', 'billing_activity']) {
      await admin.query(policyOn(table, role));
    }
    for (const { email, tenant } of DEMO_USERS) {
      const values = [email, await hashPassword(DEMO_PASSWORD), tenant];
      await admin.query('INSERT INTO billing_user VALUES ($1, $2, $3) ON CONFLICT DO NOTHING', values);
    }
    return Object.assign(new URL(adminUrl), login).href;
  } finally {
    await admin.end();
  }
}
