import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { Module } from '@nestjs/common';
import { getRepositoryToken } from '@nestjs/typeorm';
import { ExecutionRunner } from 'nest-execution';
import { getPgDatabaseToken, PgDatabase, TransactionalModule as PgModule } from 'nest-execution/pg';
import { TestTransactionError, withRollback } from 'nest-execution/testing';
import { TransactionalModule, Transactions } from 'nest-execution/typeorm';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import { DataSource, EntitySchema, QueryFailedError } from 'typeorm';
import { closeAfterTest, moduleOf, standalone } from '../support/app.js';
import { sleep } from '../support/timing.js';
import { failureOf, ignore, onEachBackend, postgres, typeOrmRoot } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';

const Note = new EntitySchema({ name: 'note', columns: { id: { type: 'int', primary: true } } });

onEachBackend(
  ({ database, ids, isTypeOrm, start }) => {
    beforeAll(() =>
      database.query(`
        CREATE TABLE late (item int REFERENCES item DEFERRABLE INITIALLY DEFERRED);
        CREATE TABLE early (item int REFERENCES item DEFERRABLE INITIALLY IMMEDIATE);
        CREATE FUNCTION stage() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
          CREATE TEMPORARY TABLE staged (id int) ON COMMIT DROP; RETURN 1; END $$;
        CREATE FUNCTION act_as(name text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.actor', name, true) $$;
        CREATE VIEW writing AS SELECT stage() AS id`),
    );
    afterEach(async () => expect(await ids()).toEqual([]));

    test('a deferred constraint is checked at each commit, and not before', async () => {
      const { app, tx, sql, insert } = await start();
      await withRollback(app, async () => {
        for (const id of [1, 2]) await tx.run(() => sql(`INSERT INTO late VALUES (${id})`).then(() => insert(id)));
        let wasAccepted = false;
        const orphan = tx.run(() => sql('INSERT INTO late VALUES (3)').then(() => (wasAccepted = true)));
        const error = await failureOf(orphan);
        expect([error.code, error instanceof QueryFailedError, wasAccepted]).toEqual(['23503', isTypeOrm, true]);
        expect(await sql('SELECT item FROM late')).toEqual([{ item: 1 }, { item: 2 }]);
      });
    });

    test('SET CONSTRAINTS lasts for one transaction', async () => {
      const { app, tx, sql, insert } = await start();
      await withRollback(app, async () => {
        const childFirst = (id) => sql(`INSERT INTO early VALUES (${id})`).then(() => insert(id));
        await tx.run(() => sql('SET CONSTRAINTS ALL DEFERRED').then(() => childFirst(1)));
        expect((await failureOf(tx.run(() => childFirst(2)))).code).toBe('23503');
      });
    });

    test('a deferred constraint that is broken outside any transaction fails the test', async () => {
      const { app, sql } = await start({ outside: 'allow' });
      const error = await failureOf(withRollback(app, () => sql('INSERT INTO late VALUES (1)')));
      expect(error.code).toBe('23503');
    });

    test('SET LOCAL, a role and a timeout last for one transaction', async () => {
      const { app, tx, sql } = await start();
      const settings = () =>
        sql(`SELECT nullif(current_setting('app.tenant', true), '') AS tenant, current_user AS role,
          current_setting('statement_timeout') AS timeout`);
      const before = await settings();
      await withRollback(app, async () => {
        const inside = await tx.run({ timeout: 9950 }, async () => {
          await sql("SET LOCAL app.tenant = 'a'");
          await sql('SET LOCAL ROLE pg_monitor');
          return settings();
        });
        expect(inside).toEqual([{ tenant: 'a', role: 'pg_monitor', timeout: '10s' }]);
        expect(await settings()).toEqual(before);
      });
    });

    test('temporary tables and cursors end with their transaction, as they are declared to', async () => {
      const { app, tx, sql } = await start();
      await withRollback(app, async () => {
        await tx.run(async () => {
          await sql('CREATE TEMP TABLE "Emptied" (id int) ON COMMIT DELETE ROWS');
          await sql('CREATE TEMP TABLE kept (id int)');
        });
        for (let round = 0; round < 2; round++) {
          await tx.run(async () => {
            await sql('create temp table Dropped on commit drop as select 1 as id');
            await sql('SELECT stage()');
            await sql('DECLARE items CURSOR FOR SELECT * FROM dropped');
            for (const table of ['"Emptied"', 'kept']) await sql(`INSERT INTO ${table} SELECT id FROM dropped`);
          });
        }
        expect([await sql('TABLE "Emptied"'), await sql('TABLE kept')]).toEqual([[], [{ id: 1 }, { id: 1 }]]);
      });
    });

    test.each(
      [
        ["SELECT act_as('ann')"],
        ['SELECT set_config($1, $2, true)', ['app.actor', 'ann']],
        ["SELECT set_config('app.' || 'actor', 'ann', true)"],
        ["DO $$ BEGIN EXECUTE format('SET LOCAL app.%I = ann', 'actor'); END $$"],
      ].map(([statement, values]) => ({ statement, values })),
    )('what $statement sets lasts for one transaction', async ({ statement, values }) => {
      const { app, tx, sql } = await start();
      const actor = async () => (await sql("SELECT current_setting('app.actor') AS actor"))[0].actor;
      await withRollback(app, async () => {
        for (let round = 0; round < 2; round++) {
          expect([await tx.run(() => sql(statement, values).then(actor)), await actor()]).toEqual(['ann', '']);
        }
      });
    });

    test('a view that writes is refused outside a transaction, as it is in production', async () => {
      const { app, sql } = await start();
      await expect(withRollback(app, () => sql('SELECT * FROM writing'))).rejects.toThrow(/read.only/);
    });

    test('REQUIRES_NEW works where its caller has only read', async () => {
      const { app, tx, sql, insert } = await start();
      const read = () => sql('SELECT id FROM item');
      const inner = () => tx.run({ propagation: 'REQUIRES_NEW' }, () => insert(1));
      const work = () => Promise.all([read(), read()]).then(inner).then(read);
      expect(await withRollback(app, () => tx.run(work))).toEqual([{ id: 1 }]);
    });

    test('a lost connection fails the test, and nothing falls back to another', async () => {
      const { app, tx, sql, insert } = await start();
      let later;
      const ending = withRollback(app, async () => {
        await tx.run(() => insert(1));
        await failureOf(tx.run(() => sql('SELECT pg_terminate_backend(pg_backend_pid())')));
        later = await failureOf(tx.run(() => insert(2)));
      });
      await expect(ending).rejects.toThrow(/was lost/);
      expect(later).toBeInstanceOf(TestTransactionError);
    });
  },
  ({ kind }) => kind === 'postgres',
);

describe('several data sources', () => {
  const [first, second] = [postgres(), postgres()];
  const pool = ({ url }) => ({ connectionString: url });

  afterEach(async () => expect([await first.ids(), await second.ids()]).toEqual([[], []]));

  async function twoSources(other, settings) {
    const { app } = await standalone({
      imports: [
        typeOrmRoot(first),
        TransactionalModule.forFeature([Item]),
        PgModule.forRoot({ dataSource: 'audit', pool: pool(other), ...settings }),
      ],
    });
    const [tx, items, audit] = [Transactions, getRepositoryToken(Item), getPgDatabaseToken('audit')].map((token) =>
      app.get(token),
    );
    const write = () =>
      tx.run(async () => {
        await items.insert({ id: 1 });
        await tx.run({ dataSource: 'audit' }, () => audit.query('INSERT INTO item VALUES (1)'));
      });
    return { app, items, audit, write };
  }

  test('each has a test transaction', async () => {
    const { app, items, audit, write } = await twoSources(second);
    await withRollback(app, async () => {
      await write();
      expect([await items.count(), (await audit.query('SELECT id FROM item')).rowCount]).toEqual([1, 1]);
    });
  });

  test("one that waits for the other's row gets an error in place of a hang", async () => {
    const { app, write } = await twoSources(first, { acquireTimeout: 1000 });
    await expect(withRollback(app, write)).rejects.toThrow(/lock timeout/);
  });

  test("each tenant's data source has a test transaction", async () => {
    const sources = [];
    for (const { options } of [first, second]) {
      const source = await new DataSource({ ...options, entities: [Item] }).initialize();
      closeAfterTest({ close: () => source.destroy() });
      sources.push(source);
    }
    let tenant;
    @Module({ providers: [{ provide: 'source', useExecution: (next) => next(sources[tenant]) }], exports: ['source'] })
    class TenantModule {}
    const { app } = await standalone({
      imports: [
        TransactionalModule.forRoot({ imports: [TenantModule], dataSourceFrom: 'source' }),
        TransactionalModule.forFeature([Item]),
      ],
    });
    const counts = [];
    await withRollback(app, async () => {
      for (tenant of [0, 1, 0]) {
        const add = (items) => items.insert({ id: counts.length }).then(() => items.count());
        counts.push(await app.get(ExecutionRunner).run(getRepositoryToken(Item), add));
      }
    });
    expect(counts).toEqual([1, 1, 2]);
  });

  test("a tenant's plain data source is covered, though it is opened and first used in the test", async () => {
    const sources = new Map();
    async function sourceOf(database) {
      const options = { ...database.options, entities: [Item, Note], synchronize: true };
      if (!sources.has(database)) sources.set(database, await new DataSource(options).initialize());
      return sources.get(database);
    }
    closeAfterTest({ close: () => Promise.all([...sources.values()].map((source) => source.destroy())) });
    const provider = { provide: 'source', useExecution: async (next) => next(await sourceOf(first)) };
    const TenantModule = moduleOf({ providers: [provider], exports: ['source'] });
    const { app } = await standalone({
      imports: [
        TransactionalModule.forRoot({ imports: [TenantModule], dataSourceFrom: 'source' }),
        TransactionalModule.forFeature([Item]),
      ],
    });
    const runner = (await sourceOf(second)).createQueryRunner();
    await withRollback(app, async () => {
      await runner.manager.insert(Item, { id: 1 });
      await (await sourceOf(first)).getRepository(Item).save({ id: 2 });
      const seen = await app.get(ExecutionRunner).run(getRepositoryToken(Item), (items) => items.find());
      expect(seen).toMatchObject([{ id: 2 }]);
    });
    expect(await first.query('TABLE note')).toEqual([]);
  });

  test('a replica reads what the test has written, and so does a stream', async () => {
    const { app } = await standalone({ imports: [PgModule.forRoot({ pool: pool(first), replica: pool(second) })] });
    const [tx, db] = [app.get(Transactions), app.get(PgDatabase)];
    const read = async () => (await db.stream(new QueryStream('SELECT id FROM item'))).toArray();
    await withRollback(app, async () => {
      await tx.run(() => db.query('INSERT INTO item VALUES (1)'));
      expect([await tx.run({ readOnly: true }, read), await read()]).toEqual([[{ id: 1 }], [{ id: 1 }]]);
    });
  });

  test('onBegin runs for each transaction, and the settings of the session stay', async () => {
    const onConnect = (client) => client.query("SET work_mem = '7MB'; SET app.region = 'eu'");
    const shared = new pg.Pool({ ...pool(first), onConnect });
    closeAfterTest({ close: () => shared.end().catch(ignore) });
    let tenant = 0;
    const onBegin = (db) => db.query("SELECT set_config('app.tenant', $1, true)", [++tenant]);
    const { app } = await standalone({ imports: [PgModule.forRoot({ pool: shared, onBegin })] });
    const read = async (name) =>
      (await app.get(PgDatabase).query('SELECT current_setting($1) AS it', [name])).rows[0].it;
    const readAll = async () => [
      await read('app.tenant'),
      await read('app.tenant'),
      await read('work_mem'),
      await read('app.region'),
    ];
    expect(await withRollback(app, readAll)).toEqual(['1', '2', '7MB', 'eu']);
  });
});

describe('what the engine adds to a transaction', () => {
  const database = postgres();
  const TENANT = "SELECT coalesce(current_setting('app.tenant', true), '') AS tenant";

  afterEach(async () => expect(await database.ids()).toEqual([]));

  async function started(options) {
    const { app } = await standalone({
      imports: [PgModule.forRoot({ pool: { connectionString: database.url }, ...options })],
    });
    return { app, tx: app.get(Transactions), db: app.get(PgDatabase) };
  }

  test('localSettings hold for each read and each transaction, and no longer', async () => {
    const { app, tx, db } = await started({ tenant: () => undefined, localSettings: (id) => ({ 'app.tenant': id }) });
    const tenant = async () => (await db.query(TENANT)).rows[0].tenant;
    const write = () => db.query('INSERT INTO item VALUES (1)').then(tenant);
    const seen = await withRollback(app, async () => [
      await tx.asTenant('a', tenant),
      await tx.asTenant('b', write),
      await tx.withoutTenant(tenant),
    ]);
    expect(seen).toEqual(['a', 'b', '']);
  });

  test('a hook that outlasts hookTimeout is waited for, so that its write is undone', async () => {
    const { app, tx, db } = await started({ hookTimeout: 1 });
    let hasWritten = false;
    const hook = async () => {
      await sleep(100);
      await db.query('INSERT INTO item VALUES (1)');
      hasWritten = true;
    };
    await withRollback(app, () => tx.run(() => tx.onCommit(hook)));
    expect(hasWritten).toBe(true);
  });
});
