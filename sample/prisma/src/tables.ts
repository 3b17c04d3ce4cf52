import pg from 'pg';

/** Stands in for `prisma migrate`, which would download an engine. */
export async function createTables(connectionString: string): Promise<void> {
  const client = new pg.Client({ connectionString });
  await client.connect();
  try {
    await client.query(`
      CREATE TABLE IF NOT EXISTS prisma_booking (id serial PRIMARY KEY, guest text NOT NULL);
      CREATE TABLE IF NOT EXISTS prisma_ticket (
        seat integer PRIMARY KEY,
        booking_id integer NOT NULL REFERENCES prisma_booking
      )`);
  } finally {
    await client.end();
  }
}
