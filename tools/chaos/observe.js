import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

/** Lends a connection of the run's own, straight to PostgreSQL, as a function from SQL to rows. */
export async function withConnection(postgres, use) {
  const client = new pg.Client({ connectionString: postgres.url, application_name: 'chaos' });
  await client.connect();
  try {
    return await use(async (sql, parameters) => (await client.query(sql, parameters)).rows);
  } finally {
    await client.end();
  }
}

/** Tells whether `condition` came to hold within `limit` milliseconds. */
export async function eventually(limit, condition) {
  const deadline = Date.now() + limit;
  while (!(await condition())) {
    if (Date.now() > deadline) return false;
    await sleep(50);
  }
  return true;
}

/** A count from `BankProcess.pool`, summed over the banks. */
export async function poolCount(banks, name) {
  const pools = await Promise.all(banks.map((bank) => bank.pool()));
  return pools.reduce((sum, pool) => sum + pool[name], 0);
}
