import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { failureOf, ignore } from '../transactions/support/backends.js';
import { onEachServer, withLibrary } from './support/each-library.js';

async function drizzleFolder(statements) {
  const folder = mkdtempSync(join(tmpdir(), 'nest-execution-'));
  const text = statements.join('\n--> statement-breakpoint\n');
  // From 1.0, each migration has a folder and there is no journal.
  const files = (await import('drizzle-orm')).defineRelations
    ? { '20250101000000_first/migration.sql': text }
    : { 'first.sql': text, 'meta/_journal.json': '{ "entries": [{ "tag": "first", "when": 1 }] }' };
  for (const [file, content] of Object.entries(files)) {
    mkdirSync(join(folder, file, '..'), { recursive: true });
    writeFileSync(join(folder, file), content);
  }
  return folder;
}

/** Each runs one migration with these statements, and keeps its records in `table`. */
const MIGRATE = {
  async Drizzle({ db, kind, table, statements }) {
    const { migrate } = await import(`drizzle-orm/${kind === 'postgres' ? 'node-postgres' : 'mysql2'}/migrator`);
    const migrationsFolder = await drizzleFolder(statements);
    await migrate(db, { migrationsFolder, migrationsTable: table }).finally(() =>
      rmSync(migrationsFolder, { recursive: true }),
    );
  },
  async Kysely({ db, table, up }) {
    const Migrator = (await import('kysely')).Migrator ?? (await import('kysely/migration')).Migrator;
    const provider = { getMigrations: async () => ({ first: { up } }) };
    const names = { migrationTableName: table, migrationLockTableName: `${table}_lock` };
    const { error } = await new Migrator({ db, provider, ...names }).migrateToLatest();
    if (error) throw error;
  },
  Knex: ({ db, table, up }) =>
    db.migrate.latest({
      tableName: table,
      migrationSource: {
        getMigrations: async () => ['first'],
        getMigrationName: (name) => name,
        getMigration: async () => ({ up, down: up }),
      },
    }),
};

let tables = 0;

onEachServer((server) => {
  describe.each(Object.keys(MIGRATE))('the migrator of %s', (name) => {
    const { kind, database, library, start, ids } = withLibrary(name, server);

    const create = (pool) => library.create(pool, name === 'Knex' ? { log: { warn: ignore } } : {});

    function migrate(db, table, statements) {
      async function up(client) {
        for (const text of statements) await library.use(client).sql(text);
      }
      return MIGRATE[name]({ db, kind, table, statements, up });
    }

    describe.each([
      ['through transactional', { make: (pool) => library.transactional(create(pool)) }],
      ['not', { make: create }],
    ])('on a client that is %s', (_, options) => {
      test('runs each migration once where writes are allowed, and runs again after a failure', async () => {
        const { db } = await start({ ...options, outside: 'allow' });
        const [records, made] = [`records_${++tables}`, `made_${tables}`];
        const create = `CREATE TABLE IF NOT EXISTS ${made} (id int)`;
        const failure = await failureOf(migrate(db, records, [create, 'SELECT nothing FROM item']));
        expect(`${failure.message} ${failure.cause?.message}`).toMatch(/column.*nothing/i);
        const statements = [create, `INSERT INTO ${made} VALUES (1)`, 'INSERT INTO item (id) VALUES (1)'];
        await migrate(db, records, statements);
        await migrate(db, records, statements);
        expect([await database.query(`SELECT id FROM ${made}`), await ids()]).toEqual([[{ id: 1 }], [1]]);
      });

      test('is told the fix where writes are refused', async () => {
        const { db } = await start(options);
        const error = await failureOf(migrate(db, `records_${++tables}`, ['SELECT 1']));
        expect(`${error.message} ${error.cause?.message}`).toMatch(/migration tool/);
      });
    });
  });
});
