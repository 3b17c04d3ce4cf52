import { expect, test } from '@jest/globals';
import { withRollback } from 'nest-execution/testing';
import { NoTransactionError, PropagationError, ReadOnlyError } from 'nest-execution/transactions';
import { deferred } from '../support/timing.js';
import { boom, fail, failureOf, ignore } from '../transactions/support/backends.js';
import { onEachLibrary, sharedQueue } from './support/each-library.js';

onEachLibrary(({ name, kind, database, library, start, ids }) => {
  test('its own transaction begins one where there is none', async () => {
    const { transaction, tx } = await start();
    expect(await transaction(({ insert }) => insert(1).then(() => tx.isActive()))).toBe(true);
    expect(await failureOf(transaction(({ insert }) => insert(2).then(fail)))).toBe(boom);
    expect(await ids()).toEqual([1]);
  });

  test('inside a transaction it fails alone, and is stored only with that transaction', async () => {
    const { transaction, tx, insert } = await start({ poolSize: 1 });
    await tx.run(async () => {
      await insert(1);
      await transaction((inner) => inner.insert(2).then(() => inner.insert(1))).catch(ignore);
      await transaction((inner) => inner.insert(3));
    });
    await failureOf(tx.run(() => transaction((inner) => inner.insert(4)).then(fail)));
    expect(await ids()).toEqual([1, 3]);
  });

  test('the root client and hooks inside it share its fate', async () => {
    const { transaction, tx, insert, find } = await start({ poolSize: 1 });
    const committed = [];
    const block = (id, then) =>
      transaction(async (inner) => {
        await Promise.all([inner.insert(id), insert(id + 10)]);
        expect([await find(id), await inner.find(id + 10)]).toMatchObject([{ id }, { id: id + 10 }]);
        tx.onCommit(() => committed.push(id));
        then();
      });
    await tx.run(() => Promise.allSettled([block(1, fail), block(2, ignore)]));
    expect({ committed, rows: await ids() }).toEqual({ committed: [2], rows: [2, 12] });
  });

  test('the client of a block takes part in a block inside it', async () => {
    const { transaction, tx } = await start();
    const nest = (outer, work) => (outer.canNest ? outer.transaction(work) : transaction(work));
    await transaction(async (outer) => {
      await outer.insert(1);
      await nest(outer, (inner) => inner.insert(2).then(() => outer.insert(3).then(fail))).catch(ignore);
      await nest(outer, (inner) => inner.insert(4));
      await tx.run({ propagation: 'NESTED' }, () => outer.insert(5).then(fail)).catch(ignore);
    });
    expect(await ids()).toEqual([1, 4]);
  });

  test('the client of a block stays with it when another transaction calls it', async () => {
    const { transaction, tx, insert } = await start();
    const [queue, queued] = [sharedQueue(), deferred()];
    const block = transaction((inner) => (queued.resolve(), queue.add(() => inner.insert(1))));
    await queued.promise;
    await failureOf(tx.run(() => insert(2).then(queue.drain).then(fail)));
    await block;
    expect(await ids()).toEqual([1]);
  });

  test('the client of a block that has rolled back stores nothing', async () => {
    const { transaction } = await start({ outside: 'allow' });
    let kept;
    await failureOf(transaction((inner) => (kept = inner).insert(1).then(fail)));
    await failureOf(kept.insert(2));
    expect(await ids()).toEqual([]);
  });

  test('a failed statement that is caught inside it does not let it succeed', async () => {
    const { transaction } = await start();
    const error = await failureOf(transaction(({ insert }) => insert(1).then(() => insert(1).catch(ignore))));
    expect({ code: error.code, rows: await ids() }).toEqual({ code: 'TRANSACTION_ABORTED', rows: [] });
  });

  test('it has its isolation level, which cannot be raised once the transaction has begun', async () => {
    const { transaction, tx, insert } = await start();
    const seesOthers = (id, isolation) =>
      transaction(
        async ({ find }) => {
          await find(id);
          await database.query(`INSERT INTO item (id) VALUES (${id})`);
          return (await find(id)) !== undefined;
        },
        { isolation },
      );
    expect([await seesOthers(1, 'READ COMMITTED'), await seesOthers(2, 'REPEATABLE READ')]).toEqual([true, false]);
    const raise = () => transaction(ignore, { isolation: 'SERIALIZABLE' });
    expect(await failureOf(tx.run(() => insert(3).then(raise)))).toBeInstanceOf(PropagationError);
  });

  if (name !== 'Prisma') {
    test('it can be read-only', async () => {
      const { transaction, tx } = await start();
      const write = () => transaction(({ insert }) => insert(1), { readOnly: true });
      expect(await failureOf(tx.run(write))).toBeInstanceOf(ReadOnlyError);
      await failureOf(write());
      expect(await ids()).toEqual([]);
    });
  }

  test("it is retried after a deadlock, by the data source's default", async () => {
    await database.query('INSERT INTO item (id) VALUES (1), (2)');
    const { transaction } = await start({ retry: { attempts: 3 } });
    const locked = [deferred(), deferred()];
    let runs = 0;
    const bump = (first, second) =>
      transaction(async ({ sql }) => {
        runs++;
        await sql(`UPDATE item SET amount = amount + 1 WHERE id = ${first}`);
        locked[first - 1].resolve();
        await locked[second - 1].promise;
        await sql(`UPDATE item SET amount = amount + 1 WHERE id = ${second}`);
      });
    if (kind === 'postgres')
      await database.query(`ALTER DATABASE ${database.name} SET deadlock_timeout = 50`).catch(ignore);
    await Promise.all([bump(1, 2), bump(2, 1)]);
    expect({ runs, rows: await database.query('SELECT amount FROM item') }).toEqual({
      runs: 3,
      rows: [{ amount: 2 }, { amount: 2 }],
    });
  });

  test("the database's errors arrive as on a plain pool, and this package's as themselves", async () => {
    const { tx, insert } = await start();
    const code = kind === 'postgres' ? '23505' : 'ER_DUP_ENTRY';
    const error = await failureOf(tx.run(() => insert(1).then(() => insert(1))));
    const expected = {
      Prisma: { code: 'P2002', meta: { modelName: 'Item' } },
      Drizzle: { cause: { code }, query: expect.stringContaining('insert') },
    };
    expect(error).toMatchObject(expected[name] ?? { code });
    if (name === 'Prisma') expect(error).toBeInstanceOf(library.Prisma.PrismaClientKnownRequestError);
    expect(await failureOf(insert(2))).toBeInstanceOf(NoTransactionError);
  });

  test('a write that nobody awaits is stored with its transaction', async () => {
    const { tx, insert } = await start();
    await tx.run(() => void insert(1));
    expect(await ids()).toEqual([1]);
  });

  test('withRollback covers its own transaction', async () => {
    const { app, transaction, find } = await start();
    const seen = await withRollback(app, () => transaction(({ insert }) => insert(1)).then(() => find(1)));
    expect({ seen, rows: await ids() }).toEqual({ seen: { id: 1, amount: 0 }, rows: [] });
  });

  test('transactional returns the client that it is given, and may be called again', async () => {
    const { db, transaction } = await start();
    expect(library.transactional(db)).toBe(db);
    await transaction(({ insert }) => insert(1));
    expect(await ids()).toEqual([1]);
  });
});
