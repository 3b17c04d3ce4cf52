import { afterAll, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { getRepositoryToken } from '@nestjs/typeorm';
import { ExecutionRunner } from 'nest-execution';
import pg from 'pg';
import { serve } from '../support/app.js';
import { freshDatabase } from '../support/database.js';
import { AppModule } from './own-databases/app.module.js';
import { Sessions } from './own-databases/auth/sessions.service.js';
import { Note } from './own-databases/notes/note.entity.js';
import { provision } from './own-databases/provision.js';
import { TenantDatabases } from './own-databases/tenancy/tenant-databases.service.js';

const TENANTS = ['alpha', 'beta', 'gamma', 'delta'];
const shared = freshDatabase();
const role = `${shared.name}_tenants_app`;

describe('tenants with databases of their own, beside tenants that share one', () => {
  let directory;

  beforeAll(async () => void (directory = await provision(shared.url)), 120_000);
  beforeEach(() => Promise.all(['alpha', 'beta', 'gamma'].map((tenant) => asAdmin(tenant, 'TRUNCATE tenants_note'))));
  afterAll(async () => {
    for (const own of ['alpha', 'beta']) await shared.query(`DROP DATABASE ${shared.name}_tenants_${own} WITH (FORCE)`);
    await shared.query(`DROP TABLE tenants_note; DROP ROLE ${role}`);
  }, 120_000);

  /** Runs `sql` in the database of `tenant`, where it sees every row. */
  async function asAdmin(tenant, sql) {
    const { pathname } = new URL(directory.get(tenant));
    const client = new pg.Client({ connectionString: Object.assign(new URL(shared.url), { pathname }).href });
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }

  async function start(urls = directory) {
    const { app, call } = await serve({ imports: [AppModule.serving(urls)] });
    function as(tenant, path = '/notes', init = {}) {
      const authorization = `Bearer ${app.get(Sessions).signIn({ tenant })}`;
      return call(path, { ...init, headers: { ...init.headers, authorization } });
    }
    return { app, call, as, write: (tenant, text) => as(tenant, '/notes', { json: { text } }) };
  }

  it("never shows interleaved tenants each other's rows", async () => {
    const { as, write } = await start();
    const visits = Array.from({ length: 200 }, async (_, index) => {
      const tenant = TENANTS[index % TENANTS.length];
      const { body: note } = await write(tenant, `by ${tenant}`);
      const { body: seen } = await as(tenant);
      expect(seen).toContainEqual(note);
      expect(seen).toEqual(seen.map(({ id }) => ({ id, tenant, text: `by ${tenant}` })));
    });
    await Promise.all(visits);

    const stored = (tenant) => asAdmin(tenant, 'SELECT tenant, count(*)::int FROM tenants_note GROUP BY 1 ORDER BY 1');
    const fiftyOf = (...tenants) => tenants.map((tenant) => ({ tenant, count: 50 }));
    expect(await stored('alpha')).toEqual(fiftyOf('alpha'));
    expect(await stored('beta')).toEqual(fiftyOf('beta'));
    expect(await stored('gamma')).toEqual(fiftyOf('delta', 'gamma'));
  });

  it('lets only its own tenant delete a note', async () => {
    const { as, write } = await start();
    const { body: note } = await write('gamma', 'mine');
    const remove = async (tenant) => (await as(tenant, `/notes/${note.id}`, { method: 'DELETE' })).status;
    expect([await remove('delta'), await remove('alpha'), await remove('gamma')]).toEqual([404, 404, 200]);
  });

  it('takes the tenant from the user, whatever else the request says', async () => {
    const { as } = await start();
    const claims = { json: { text: 'mine', tenant: 'delta' }, headers: { 'x-tenant': 'delta' } };
    expect((await as('gamma', '/notes?tenant=delta', claims)).body.tenant).toBe('gamma');
    expect((await as('delta')).body).toEqual([]);
  });

  it('refuses an unknown token, an unknown tenant and bad input', async () => {
    const { call, as, write } = await start();
    const replies = await Promise.all([
      call('/notes'),
      call('/notes', { headers: { authorization: 'Bearer gamma' } }),
      as('epsilon'),
      write('gamma', 'a\0b'),
      write('gamma', { text: 'nested' }),
      as('gamma', '/notes/1', { method: 'DELETE' }),
    ]);
    expect(replies.map(({ status }) => status)).toEqual([401, 401, 403, 400, 400, 400]);
  });

  it('has the database refuse a row that code writes for another tenant', async () => {
    const { app } = await start();
    const insert = (notes) => notes.insert({ tenant: 'delta', text: 'misplaced' });
    const request = { user: { tenant: 'gamma' } };
    await expect(app.get(ExecutionRunner).run(getRepositoryToken(Note), insert, { request })).rejects.toThrow(
      'violates row-level security policy',
    );
  });

  it('gives no rows to code that has no tenant, even on a connection that has just served one', async () => {
    const { app, write } = await start();
    await write('gamma', 'mine');
    await expect(app.get(getRepositoryToken(Note)).find()).rejects.toMatchObject({ code: 'NO_TENANT' });
    expect(await app.get(TenantDatabases).of('gamma').getRepository(Note).find()).toEqual([]);
  });

  it('refuses to start as a role that bypasses row-level security', async () => {
    await expect(start(new Map([['gamma', shared.url]]))).rejects.toThrow('does not bind the role');
  });

  it('keeps its notes when it is provisioned again', async () => {
    await (await start()).write('alpha', 'kept');
    directory = await provision(shared.url);
    expect((await (await start()).as('alpha')).body).toMatchObject([{ text: 'kept' }]);
  });
});
