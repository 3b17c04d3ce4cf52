import { describe, expect, test } from '@jest/globals';
import { describeWith, launched } from '../servers/support/launch.js';
import { trustHeader, underRowSecurity } from './support.js';

const TENANTS = 1000;
const AT_ONCE = 25;

underRowSecurity(({ serving, database, stored, name }) => {
  // The libraries share the path of pg, so a smaller crowd shows that they keep to it.
  const tenants = name === 'pg' ? TENANTS : TENANTS / 10;

  /** Each tenant has one row, and adds a second. `disturb` is called every so often. Gives the tenants that failed. */
  async function crowd(options, disturb?) {
    await database.query('INSERT INTO item SELECT n, n FROM generate_series(1, $1) AS n', [tenants]);
    const seen = new Map();
    async function handle({ read, write, request: { user } }) {
      const early = await read();
      seen.set(user.tenant, early);
      await write(TENANTS + Number(user.tenant));
      return [early, await read()];
    }
    const { as } = await serving(handle, { guard: trustHeader, poolSize: 4, acquireTimeout: 60_000, ...options });
    const failed = [];
    let next = 0;
    async function client() {
      for (let id = ++next; id <= tenants; id = ++next) {
        const [reply] = await Promise.all([as(String(id)), id % (tenants / 10) === AT_ONCE % 10 && disturb?.()]);
        if (reply.error) failed.push(id);
        else expect(reply).toEqual([[id], [id, TENANTS + id]]);
      }
    }
    await Promise.all(Array.from({ length: AT_ONCE }, client));

    for (const [tenant, rows] of seen) expect(rows).toEqual([Number(tenant)]);
    const rows = await stored();
    expect(rows.filter(([id, tenant]) => id !== tenant && id !== TENANTS + tenant)).toEqual([]);
    expect(rows.length).toBeGreaterThanOrEqual(2 * tenants - failed.length);
    return failed;
  }

  describe(`${tenants} tenants on four connections`, () => {
    test('each see and write only their own rows', async () => {
      expect(await crowd()).toEqual([]);
    }, 120_000);

    test('stay apart while connections are killed', async () => {
      const url = `${database.url}?application_name=crowd`;
      const kill = () =>
        database.query(
          `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'crowd'`,
        );
      const failed = await crowd({ url }, kill);
      expect(failed.length).toBeGreaterThan(0);
      expect(failed.length).toBeLessThan(tenants);
    }, 120_000);
  });

  describeWith('pgbouncer', `${tenants} tenants behind PgBouncer`, () => {
    const bouncer = launched('pgbouncer', 'pgbouncer');

    test('stay apart on one shared session', async () => {
      expect(await crowd({ url: Object.assign(new URL(database.url), bouncer).href })).toEqual([]);
    }, 120_000);
  });
});
