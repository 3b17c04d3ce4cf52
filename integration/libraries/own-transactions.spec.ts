import { beforeAll, describe, expect, test } from '@jest/globals';
import { deferred } from '../support/timing.js';
import { fail, failureOf } from '../transactions/support/backends.js';
import { onEachLibrary } from './support/each-library.js';

const SERIALIZABLE = { isolation: 'SERIALIZABLE' };
const bump = (id) => `UPDATE item SET amount = amount + 1 WHERE id = ${id}`;

/** How an application that uses the library knows an error that is worth another attempt. */
const isConflict = (error) =>
  /^(?:P2034|40001|40P01|1213|ER_LOCK_DEADLOCK)$/.test(
    error.meta?.driverAdapterError?.cause.originalCode ?? error.meta?.code ?? error.cause?.code ?? error.code,
  );

async function retrying(attempt) {
  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt().then(() => attempts);
    } catch (error) {
      if (attempts === 10 || !isConflict(error)) throw error;
    }
  }
}

/** Lets two callers go on together. Whoever comes again does not wait. */
function meeting() {
  const met = deferred();
  let arrivals = 0;
  return () => (++arrivals === 2 && met.resolve(), met.promise);
}

onEachLibrary(({ name, kind, database, library, start, ids }) => {
  const amounts = async () => (await database.query('SELECT amount FROM item ORDER BY id')).map(({ amount }) => amount);

  test("the application's own loop recovers from a deadlock", async () => {
    await database.query('INSERT INTO item (id) VALUES (1), (2)');
    if (kind === 'postgres') await database.query(`ALTER DATABASE ${database.name} SET deadlock_timeout = 50`);
    const { tx, transaction } = await start();
    const meet = meeting();
    const move = (first, second) =>
      tx.run(() =>
        retrying(() =>
          transaction(({ sql }) =>
            sql(bump(first))
              .then(meet)
              .then(() => sql(bump(second))),
          ),
        ),
      );
    // A second attempt may run into the winner again.
    expect(Math.max(...(await Promise.all([move(1, 2), move(2, 1)])))).toBeGreaterThan(1);
    expect(await amounts()).toEqual([2, 2]);
  });

  test("the application's own loop recovers from a conflict of SERIALIZABLE transactions", async () => {
    await database.query('INSERT INTO item (id) VALUES (1)');
    const { tx, transaction, db } = await start();
    const meet = meeting();
    const codes = [];
    async function readAndWrite(find, write) {
      const { amount } = await find();
      await meet();
      await write(amount + 1);
    }
    const where = { id: 1 };
    const attempt = () =>
      name === 'Prisma'
        ? db.$transaction(
            ({ item }) =>
              readAndWrite(
                () => item.findUnique({ where }),
                (amount) => item.update({ where, data: { amount } }),
              ),
            { isolationLevel: 'Serializable', timeout: 30_000 },
          )
        : transaction(
            ({ find, sql }) =>
              readAndWrite(
                () => find(1),
                (amount) => sql(`UPDATE item SET amount = ${amount}`),
              ),
            SERIALIZABLE,
          );
    const noting = (error) => (codes.push(error.code), Promise.reject(error));
    const deposit = () => tx.run(() => retrying(() => attempt().catch(noting)));
    expect(Math.max(...(await Promise.all([deposit(), deposit()])))).toBeGreaterThan(1);
    expect(await amounts()).toEqual([2]);
    if (name === 'Prisma') expect(new Set(codes)).toEqual(new Set(['P2034']));
  });

  test('a SERIALIZABLE transaction may follow one that only read, and is stored only with the request', async () => {
    const { tx, transaction, db } = await start();
    const report = () =>
      name === 'Prisma' ? db.$transaction([db.item.findMany(), db.item.count()]) : transaction(({ find }) => find(1));
    const write = (id) => report().then(() => transaction(({ insert }) => insert(id), SERIALIZABLE));
    await tx.run(() => write(1));
    await failureOf(tx.run(() => write(2).then(fail)));
    expect(await ids()).toEqual([1]);
  });

  test('a REPEATABLE READ report has one snapshot, and later reads are fresh', async () => {
    const { tx, transaction, find } = await start();
    async function report(inner) {
      await inner.find(1);
      await database.query('INSERT INTO item (id) VALUES (1)');
      return await inner.find(1);
    }
    const seen = await tx.run(async () => [await transaction(report, { isolation: 'REPEATABLE READ' }), await find(1)]);
    expect(seen).toEqual([undefined, { id: 1, amount: 0 }]);
  });

  if (name === 'Drizzle' && kind === 'postgres') {
    test('it can be DEFERRABLE', async () => {
      const { tx, db } = await start();
      const config = { isolationLevel: 'serializable', accessMode: 'read only', deferrable: true };
      const ask = (inner) => library.use(inner).sql("SELECT current_setting('transaction_deferrable') AS deferrable");
      expect(await tx.run(() => db.transaction(ask, config))).toEqual([{ deferrable: 'on' }]);
    });
  }

  if (name === 'Drizzle' && kind === 'mariadb') {
    test('withConsistentSnapshot takes the snapshot before the callback', async () => {
      const { tx, db } = await start();
      const look = (inner) => database.query('INSERT INTO item (id) VALUES (1)').then(() => library.use(inner).find(1));
      expect(await tx.run(() => db.transaction(look, { withConsistentSnapshot: true }))).toBeUndefined();
    });
  }

  if (name === 'Prisma') {
    test('the clock of a transaction does not run while it waits for its turn', async () => {
      const { tx, db, insert } = await start();
      const events = [];
      async function write(id) {
        await db.$transaction(
          async ({ item }) => {
            events.push(`began ${id}`);
            await item.create({ data: { id } });
            events.push(`wrote ${id}`);
          },
          { timeout: 30_000 },
        );
      }
      await tx.run(() => Promise.all([1, 2].map(write)));
      await tx.run(() => insert(5).then(() => Promise.all([3, 4].map(write))));
      // Prisma starts its clock just before it calls back.
      expect(events).toEqual([1, 2, 3, 4].flatMap((id) => [`began ${id}`, `wrote ${id}`]));
      expect(await ids()).toEqual([1, 2, 3, 4, 5]);
    });
  }

  if (kind !== 'postgres') return;

  describe('under row-level security with a setting for each transaction', () => {
    beforeAll(() =>
      database.query(`
        GRANT ALL ON item TO pg_monitor;
        ALTER TABLE item ENABLE ROW LEVEL SECURITY;
        DROP POLICY IF EXISTS own ON item;
        CREATE POLICY own ON item USING (
          amount::text = current_setting('app.tenant', true) OR current_setting('app.bypass', true) = 'on')`),
    );

    /** For Prisma, this is the extension of its manual. */
    function withSetting(db, setting, value) {
      if (name !== 'Prisma') {
        const run = (text) =>
          library
            .use(db)
            .transaction(({ sql }) => sql(`SELECT set_config('${setting}', '${value}', true)`).then(() => sql(text)));
        return {
          list: () => run('SELECT id FROM item ORDER BY id'),
          add: (id) => run(`INSERT INTO item VALUES (${id}, 2)`),
          clear: () => run('DELETE FROM item'),
        };
      }
      const $allOperations = async ({ args, query }) =>
        (await db.$transaction([db.$executeRaw`SELECT set_config(${setting}, ${value}, TRUE)`, query(args)]))[1];
      const { item } = db.$extends({ query: { $allModels: { $allOperations } } });
      return {
        list: () => item.findMany({ select: { id: true }, orderBy: { id: 'asc' } }),
        add: (id) => item.create({ data: { id, amount: 2 } }),
        clear: () => item.deleteMany(),
      };
    }

    test.each([
      ['read', (admin) => admin.list(), [2]],
      ['wrote', (admin) => admin.add(3), [2, 3]],
      ['read after a write', (admin) => admin.add(3).then(admin.list), [2, 3]],
    ])('a bypass ends with the transaction that %s', async (_, useBypass, kept) => {
      await database.query('INSERT INTO item VALUES (1, 1), (2, 2)');
      const { tx, db } = await start({ pool: { connectionString: database.url, options: '-c role=pg_monitor' } });
      const [admin, tenant] = [withSetting(db, 'app.bypass', 'on'), withSetting(db, 'app.tenant', '1')];
      await tx.run(async () => {
        await useBypass(admin);
        expect(await tenant.list()).toEqual([{ id: 1 }]);
        await tenant.clear();
      });
      expect(await ids()).toEqual(kept);
    });
  });
});
