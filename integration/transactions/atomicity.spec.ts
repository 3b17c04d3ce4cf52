import { expect, test } from '@jest/globals';
import { RollbackOnlyError, TransactionAbortedError, TransactionEndedError } from 'nest-execution/transactions';
import { deferred, sleep } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from './support/backends.js';

const NESTED = { propagation: 'NESTED' };

onEachBackend(({ kind, database, start, ids }) => {
  test('stores everything on success and nothing on failure', async () => {
    const { tx, insert } = await start();
    expect(await tx.run(() => Promise.all([insert(1), insert(2)]).then(() => 'done'))).toBe('done');
    expect(await failureOf(tx.run(() => insert(3).then(fail)))).toBe(boom);
    expect(await ids()).toEqual([1, 2]);
  });

  test('a query that starts only when it is awaited runs in the block that returned it', async () => {
    const { tx, insert } = await start();
    const lazily = (id) => ({ then: (...callbacks) => insert(id).then(...callbacks) });
    await tx.run(() => lazily(1));
    await failureOf(tx.run(() => tx.run({ propagation: 'REQUIRES_NEW' }, () => lazily(2)).then(fail)));
    const detached = await tx.run(async () => await tx.detach(() => lazily(3))).catch(({ code }) => code);
    expect({ detached, rows: await ids() }).toEqual({ detached: 'NO_TRANSACTION', rows: [1, 2] });
  });

  test('a failed statement that is caught gives an error that names it', async () => {
    const { tx, insert } = await start();
    let caught;
    const error = await failureOf(
      tx.run(async () => {
        await insert(1);
        caught = await failureOf(insert(1));
      }),
    );
    expect(error).toBeInstanceOf(TransactionAbortedError);
    expect(error.message).toMatch(/insert into \S*item/i);
    expect(error.cause).toBe(caught);
    expect(await ids()).toEqual([]);
  });

  test('refuses the statements that follow a failed one', async () => {
    const { tx, insert } = await start();
    let refusal;
    await failureOf(
      tx.run(async () => {
        await insert(1);
        await insert(1).catch(ignore);
        refusal = await failureOf(insert(2));
      }),
    );
    expect(refusal).toBeInstanceOf(TransactionAbortedError);
    expect(await ids()).toEqual([]);
  });

  test.each(['a statement', 'a block', 'a savepoint'])(
    '%s that comes after the rollback stores no row',
    async (what) => {
      const { tx, insert } = await start({ outside: 'allow' });
      const write = () => insert(2);
      const late = { 'a statement': write, 'a block': () => tx.run(write), 'a savepoint': () => tx.run(NESTED, write) };
      const ended = deferred();
      let straggler;
      const run = tx.run(() => Promise.all([insert(1).then(fail), (straggler = ended.promise.then(late[what]))]));
      expect(await failureOf(run)).toBe(boom);
      ended.resolve();
      const refusal = await failureOf(straggler);
      expect(refusal).toBeInstanceOf(TransactionEndedError);
      expect(refusal.message).toContain('detach');
      expect(await ids()).toEqual([]);
    },
  );

  test('a branch that is inserting while another throws stores no row, whenever the throw comes', async () => {
    const { tx, insert } = await start();
    for (let before = 0; before <= 3; before++) {
      let straggler;
      const reached = deferred();
      async function insertAll() {
        for (const id of [1, 2, 3, 4]) {
          if (id > before) reached.resolve();
          await insert(id);
        }
      }
      expect(await failureOf(tx.run(() => Promise.all([(straggler = insertAll()), reached.promise.then(fail)])))).toBe(
        boom,
      );
      await straggler.catch(ignore);
      expect(await ids()).toEqual([]);
    }
  });

  test('a statement after the commit is refused', async () => {
    const { tx, insert } = await start();
    const ended = deferred();
    let late;
    await tx.run(() => insert(1).then(() => void (late = ended.promise.then(() => insert(2)))));
    ended.resolve();
    expect(await failureOf(late)).toBeInstanceOf(TransactionEndedError);
    expect(await ids()).toEqual([1]);
  });

  test('a statement that was accepted but not awaited is stored, or fails the commit', async () => {
    const { tx, sql } = await start();
    const forget = () => void sql('INSERT INTO item (id) VALUES (1)').catch(ignore);
    await tx.run(forget);
    expect(await ids()).toEqual([1]);
    expect(await failureOf(tx.run(forget))).toBeInstanceOf(TransactionAbortedError);
  });

  test('a joined block that throws rolls back the whole, although its caller catches', async () => {
    const { tx, insert, sql } = await start();
    const error = await failureOf(
      tx.run(async () => {
        await insert(1);
        await tx.run(() => insert(2).then(fail)).catch(ignore);
        expect(await sql('SELECT id FROM item')).toHaveLength(2);
      }),
    );
    expect(error).toBeInstanceOf(RollbackOnlyError);
    expect(error.cause).toBe(boom);
    expect(await ids()).toEqual([]);
  });

  test.each(['REQUIRED', 'NESTED'])(
    'a %s block that stays half done for acquireTimeout is not half stored',
    async (propagation) => {
      const { tx, insert } = await start({ acquireTimeout: 700 });
      const [halfway, resume] = [deferred(), deferred()];
      let block;
      const error = await failureOf(
        tx.run(() => {
          block = tx.run({ propagation }, async () => {
            await insert(1);
            halfway.resolve();
            await resume.promise;
            await insert(2);
          });
          return halfway.promise;
        }),
      );
      resume.resolve();
      expect(error.code).toBe('UNFINISHED_WORK');
      expect(await failureOf(block)).toBeInstanceOf(TransactionEndedError);
      expect(await ids()).toEqual([]);
    },
  );

  test('parallel savepoints commit or roll back alone, and spare the statements of their parent', async () => {
    const { tx, insert } = await start();
    const slowly = (id) => insert(id).then(() => sleep(10).then(() => insert(id + 10)));
    const results = await tx.run(() =>
      Promise.allSettled([
        tx.run(NESTED, () => slowly(1).then(fail)),
        tx.run(NESTED, () => slowly(2)),
        sleep(5).then(() => insert(3)),
        tx.run(NESTED, () => slowly(4).then(() => insert(4))),
      ]),
    );
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled', 'rejected']);
    expect(await ids()).toEqual([2, 3, 12]);
  });

  test('savepoints nest, and a joined block that throws dooms only its savepoint', async () => {
    const { tx, insert } = await start();
    await tx.run(async () => {
      await tx.run(NESTED, async () => {
        await tx.run(NESTED, () => insert(1));
        const doomed = tx.run(NESTED, () => tx.run(() => insert(2).then(fail)).catch(ignore));
        expect(await failureOf(doomed)).toBeInstanceOf(RollbackOnlyError);
      });
      await tx.run(NESTED, () => tx.run(NESTED, () => insert(3)).then(fail)).catch(ignore);
      await insert(4);
    });
    expect(await ids()).toEqual([1, 4]);
  });

  test('a straggler of a savepoint that has rolled back does not write into the parent', async () => {
    const { tx, insert } = await start();
    await tx.run(async () => {
      const undone = deferred();
      let late;
      await tx
        .run(NESTED, () => Promise.all([insert(1).then(fail), (late = undone.promise.then(() => insert(2)))]))
        .catch(ignore);
      undone.resolve();
      expect(await failureOf(late)).toBeInstanceOf(TransactionEndedError);
      await insert(3);
    });
    expect(await ids()).toEqual([3]);
  });

  test.each(['COMMIT', '/* note */ rollback', 'SELECT 1; COMMIT', 'BEGIN', 'SAVEPOINT mine', ';end'])(
    'refuses %s from the code inside it',
    async (statement) => {
      const { tx, insert, sql } = await start();
      const error = await failureOf(tx.run(() => insert(1).then(() => sql(statement))));
      expect(error.code).toBe('UNSUPPORTED_OPERATION');
      expect(await ids()).toEqual([]);
    },
  );

  test('does not mistake text in a string for a statement', async () => {
    const { tx, sql } = await start();
    const query = () => sql(`SELECT 'it''s; COMMIT; delete' AS note -- ; rollback`);
    expect(await tx.run(query)).toEqual([{ note: "it's; COMMIT; delete" }]);
    expect(await query()).toHaveLength(1);
  });

  if (kind === 'mariadb') {
    test('notices a statement that ends the transaction from within', async () => {
      const { tx, insert, sql } = await start();
      await database.query('CREATE PROCEDURE ends() BEGIN ROLLBACK; SELECT 1; END');
      await database.query('CREATE PROCEDURE idles() DO 1');
      const [{ version }] = await database.query('SELECT version() AS version');
      const pairs = [['CALL ends()', 'CALL idles()']];
      if (version.includes('MariaDB')) pairs.push(["EXECUTE IMMEDIATE 'ROLLBACK'", "EXECUTE IMMEDIATE 'DO 1'"]);
      for (const [id, [ending, harmless]] of pairs.entries()) {
        const run = (statement) => tx.run(() => insert(id).then(() => sql(statement)));
        expect((await failureOf(run(ending))).code).toBe('UNSUPPORTED_OPERATION');
        await run(harmless);
      }
      expect(await ids()).toEqual([...pairs.keys()]);
    });

    test.each(['TRUNCATE item', 'CREATE TABLE other (id int)', 'SET autocommit = 1', '/*!50000 COMMIT */'])(
      'refuses %s, which would commit',
      async (statement) => {
        const { tx, insert, sql } = await start();
        expect((await failureOf(tx.run(() => insert(1).then(() => sql(statement))))).code).toBe(
          'UNSUPPORTED_OPERATION',
        );
        expect(await ids()).toEqual([]);
      },
    );
  }

  if (kind === 'sqlite') {
    test('a statement that ends the transaction inside a savepoint does not lead to autocommit', async () => {
      const { tx, insert, sql } = await start();
      const run = tx.run(async () => {
        await insert(1);
        await tx.run(NESTED, () => sql('INSERT OR ROLLBACK INTO item (id) VALUES (1)')).catch(ignore);
        await insert(2);
      });
      expect(await failureOf(run)).toBeInstanceOf(TransactionAbortedError);
      expect(await ids()).toEqual([]);
    });

    test("a write on the plain data source waits for its turn instead of landing in another's transaction", async () => {
      const { tx, insert, dataSource } = await start();
      const begun = deferred();
      const doomed = failureOf(
        tx.run(() =>
          insert(1)
            .then(begun.resolve)
            .then(() => sleep(30).then(fail)),
        ),
      );
      await begun.promise;
      await dataSource.manager.save('item', { id: 2 });
      expect(await doomed).toBe(boom);
      expect(await ids()).toEqual([2]);
    });
  }
});
