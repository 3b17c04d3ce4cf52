import { describe, expect, test } from '@jest/globals';
import { NoTransactionError, Propagation, PropagationError } from 'nest-execution/transactions';
import { boom, fail, failureOf, ignore, onEachBackend } from './support/backends.js';

// The caller inserts 2 after the block, which inserts 1. Each cell has the stored rows and the code of the caller's error.
const INSIDE = {
  REQUIRED: { neither: [[1, 2]], inner: [[], 'ROLLBACK_ONLY'], outer: [[], boom] },
  REQUIRES_NEW: { neither: [[1, 2]], inner: [[2]], outer: [[1], boom] },
  NESTED: { neither: [[1, 2]], inner: [[2]], outer: [[], boom] },
  MANDATORY: { neither: [[1, 2]], inner: [[], 'ROLLBACK_ONLY'], outer: [[], boom] },
  SUPPORTS: { neither: [[1, 2]], inner: [[], 'ROLLBACK_ONLY'], outer: [[], boom] },
  NOT_SUPPORTED: { neither: [[1, 2]], inner: [[1, 2]], outer: [[1], boom] },
  NEVER: { neither: [[2]], inner: [[2]], outer: [[], boom] },
};

// What is stored when the block has no caller, inserts 1 and throws.
const ALONE = { REQUIRED: [], REQUIRES_NEW: [], NESTED: [], SUPPORTS: [1], NOT_SUPPORTED: [1], NEVER: [1] };

onEachBackend(({ kind, start, ids }) => {
  describe.each(Object.values(Propagation))('%s', (propagation) => {
    test.each(['neither', 'inner', 'outer'])('inside a transaction, with %s failing', async (failing) => {
      const { tx, insert } = await start();
      const error = await tx
        .run(async () => {
          await tx.run({ propagation }, () => insert(1).then(failing === 'inner' ? fail : ignore)).catch(ignore);
          await insert(2);
          if (failing === 'outer') fail();
        })
        .catch((thrown) => thrown.code ?? thrown);
      const [rows, expected] = INSIDE[propagation][failing];
      expect({ rows: await ids(), error }).toEqual({ rows, error: expected });
    });
  });

  test.each(Object.keys(ALONE))('%s without a transaction', async (propagation) => {
    const { tx, insert } = await start();
    expect(await failureOf(tx.run({ propagation }, () => insert(1).then(fail)))).toBe(boom);
    await tx.run({ propagation }, () => insert(2));
    expect(await ids()).toEqual([...ALONE[propagation], 2]);
  });

  test('MANDATORY and NEVER refuse the wrong caller', async () => {
    const { tx } = await start();
    expect(await failureOf(tx.run({ propagation: 'MANDATORY' }, fail))).toBeInstanceOf(PropagationError);
    expect(await failureOf(tx.run(() => tx.run({ propagation: 'NEVER' }, fail)))).toBeInstanceOf(PropagationError);
  });

  test.each(['REQUIRES_NEW', 'NOT_SUPPORTED'])('%s needs a second connection', async (propagation) => {
    const { tx, insert, sql } = await start();
    const run = tx.run(() => insert(1).then(() => tx.run({ propagation }, () => sql('SELECT id FROM item'))));
    if (kind === 'sqlite') expect((await failureOf(run)).message).toContain('has one connection');
    else expect(await run).toEqual([]);
  });

  describe('outside any transaction', () => {
    test('reads run and writes are refused, with the fix', async () => {
      const { insert, sql } = await start();
      expect(await sql('SELECT id FROM item')).toEqual([]);
      expect(await sql("SELECT lower('ONE') AS one")).toEqual([{ one: 'one' }]);
      const error = await failureOf(insert(1));
      expect(error).toBeInstanceOf(NoTransactionError);
      expect(error.message).toMatch(/@Transactional\(\)[^]*always/);
      expect(await ids()).toEqual([]);
    });

    test.each([
      '/* SELECT */ delete from item',
      'SELECT 1; UPDATE item SET amount = 1',
      'WITH gone AS (DELETE FROM item RETURNING id) SELECT * FROM gone',
      'SELECT * INTO copy FROM item',
      'DROP TABLE item',
    ])('refuses %s', async (statement) => {
      const { sql } = await start();
      expect(await failureOf(sql(statement))).toBeInstanceOf(NoTransactionError);
    });

    if (kind === 'postgres') {
      test('refuses a write that hides in a function', async () => {
        const { tx, sql } = await start();
        await tx.run(() =>
          sql('CREATE FUNCTION sneak() RETURNS void LANGUAGE sql BEGIN ATOMIC INSERT INTO item VALUES (1); END'),
        );
        expect((await failureOf(sql('SELECT sneak()'))).message).toContain('read-only');
        expect(await ids()).toEqual([]);
      });
    }

    test("outside: 'allow' lets writes autocommit", async () => {
      const { insert } = await start({ outside: 'allow' });
      await insert(1);
      expect(await ids()).toEqual([1]);
    });

    test("outside: 'error' refuses reads, except where a propagation asks for no transaction", async () => {
      const { tx, sql } = await start({ outside: 'error' });
      expect(await failureOf(sql('SELECT 1'))).toBeInstanceOf(NoTransactionError);
      expect(await tx.run({ propagation: 'SUPPORTS' }, () => sql('SELECT 1'))).toHaveLength(1);
    });

    test('detached work outlives the transaction that started it', async () => {
      const { tx, insert } = await start();
      let background;
      await failureOf(
        tx.run(async () => {
          await insert(1);
          expect([tx.isActive(), tx.detach(() => tx.isActive())]).toEqual([true, false]);
          background = tx.detach(() => tx.run(() => insert(2)));
          fail();
        }),
      );
      await background;
      expect(await ids()).toEqual([2]);
    });
  });
});
