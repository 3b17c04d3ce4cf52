import { expect, test } from '@jest/globals';
import { CompiledQuery, Kysely } from 'kysely';
import { UnsupportedOperationError } from 'nest-execution/transactions';
import { fail, failureOf } from '../transactions/support/backends.js';
import { onEachServer, withLibrary } from './support/each-library.js';

const TENANTS = Array.from({ length: 20 }, (_, index) => `tenant ${index}`);

onEachServer((server) => {
  const { kind, library, start, ids } = withLibrary('Kysely', server);
  const [SET, GET] =
    kind === 'postgres'
      ? [
          "SELECT set_config('app.tenant', $1, false)",
          "SELECT coalesce(current_setting('app.tenant', true), '') AS tenant",
        ]
      : ['SET @tenant = ?', "SELECT cast(coalesce(@tenant, '') AS char) AS tenant"];
  const tenantOf = async (db) => (await library.use(db).sql(GET))[0].tenant;

  const asTenant = (db, tenant, work) =>
    db.connection().execute(async (lent) => {
      await library.use(lent).sql(SET, [tenant]);
      return await work(lent).finally(() => library.use(lent).sql(SET, ['']));
    });

  const PLACES = [
    ['outside any transaction', (_, work) => Promise.all(TENANTS.map(work))],
    ['each in a transaction', (tx, work) => Promise.all(TENANTS.map((tenant) => tx.run(() => work(tenant))))],
    ['all in one transaction', (tx, work) => tx.run(() => Promise.all(TENANTS.map(work)))],
  ];

  test.each(PLACES)('connection() is one session for each borrower, %s', async (_, all) => {
    const { db, tx } = await start({ poolSize: 3, outside: 'allow' });
    const look = async (lent) => [await tenantOf(lent), await lent.transaction().execute(tenantOf)];
    expect(await all(tx, (tenant) => asTenant(db, tenant, look))).toEqual(TENANTS.map((tenant) => [tenant, tenant]));
    expect(await Promise.all(TENANTS.map(() => tenantOf(db)))).toEqual(TENANTS.map(() => ''));
  });

  /** A Kysely that sets the tenant whenever it borrows. `reserved` counts that. */
  function reserving(pool, tenant, reserved = []) {
    const onReserveConnection = (connection) => (
      reserved.push(tenant),
      connection.executeQuery(CompiledQuery.raw(SET, [tenant]))
    );
    return library.transactional(new Kysely({ dialect: library.dialectOn(pool, { onReserveConnection }) }));
  }

  test.each(PLACES)('what onReserveConnection sets holds for its own borrower, %s', async (_, all) => {
    const { pool, tx } = await start({ poolSize: 3, outside: 'allow' });
    const clients = new Map(TENANTS.map((tenant) => [tenant, reserving(pool, tenant)]));
    const look = async (db) => [await tenantOf(db), await db.transaction().execute(tenantOf)];
    expect(await all(tx, (tenant) => look(clients.get(tenant)))).toEqual(TENANTS.map((tenant) => [tenant, tenant]));
  });

  test('a transaction borrows once, keeps its level, and lets the root client take part', async () => {
    const reserved = [];
    const { db, tx, find } = await start({
      poolSize: 1,
      outside: 'allow',
      make: (pool) => reserving(pool, 'a', reserved),
    });
    await find(1);
    async function work(trx) {
      await library.use(trx).sql(SET, ['b']);
      const seen = await tenantOf(trx);
      await library.use(db).insert(1);
      return seen;
    }
    reserved.length = 0;
    expect(await tx.run(() => db.transaction().setIsolationLevel('serializable').execute(work))).toBe('b');
    expect({ reserved, rows: await ids() }).toEqual({ reserved: ['a', 'a'], rows: [1] });
  });

  test('both kinds of transaction on a connection use its session, and share the fate of the request', async () => {
    const { db, tx } = await start({ poolSize: 1, outside: 'allow' });
    const write = (id) =>
      asTenant(db, 'a', async (lent) => {
        await lent.transaction().execute((trx) => library.use(trx).insert(id));
        await failureOf(lent.transaction().execute((trx) => library.use(trx).insert(9).then(fail)));
        const trx = await lent.startTransaction().execute();
        await library.use(trx).insert(id + 1);
        const seen = await tenantOf(trx);
        await trx.commit().execute();
        return seen;
      });
    expect([await write(1), await tx.run(() => write(3))]).toEqual(['a', 'a']);
    await failureOf(tx.run(() => write(5).then(fail)));
    expect(await ids()).toEqual([1, 2, 3, 4]);
  });

  test('BEGIN is refused on the root client, where no later statement would be in that transaction', async () => {
    const { db, tx } = await start();
    expect(await failureOf(tx.run(() => library.use(db).sql('BEGIN')))).toBeInstanceOf(UnsupportedOperationError);
  });
});
