import { afterEach, beforeEach } from '@jest/globals';
import { TypeOrmModule } from '@nestjs/typeorm';
import pg from 'pg';
import { freshDatabase } from '../../support/database.js';
import { until } from '../../support/timing.js';

/** A database in which each test finds `schema`, and nothing else. */
export function databaseWith(schema) {
  const database = freshDatabase();
  const clients = [];
  beforeEach(() => database.query(`DROP SCHEMA public CASCADE; CREATE SCHEMA public; ${schema}`));
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.end())));

  const waiting = () =>
    database.query(`SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`);

  return {
    ...database,
    column: async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0]),
    /** Runs `sql` in a transaction that stays open until the returned function is called. */
    async hold(sql) {
      const client = new pg.Client({ connectionString: database.url });
      clients.push(client);
      await client.connect();
      await client.query(`BEGIN; ${sql}`);
      return () => client.query('COMMIT');
    },
    untilWaiting: (count) => until(async () => (await waiting()).length >= count),
    /** Makes the commit fail for each transaction that has inserted into `table`, until the returned function is called. */
    async refuseCommits(table) {
      await database.query(`
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END';
        CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON ${table} INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse()`);
      return () => database.query('DROP FUNCTION refuse CASCADE');
    },
  };
}

export const typeOrmOn = (url, options = {}) =>
  TypeOrmModule.forRoot({ type: 'postgres', url, retryAttempts: 0, ...options });
