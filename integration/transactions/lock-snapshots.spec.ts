import { expect, test } from '@jest/globals';
import { PropagationError } from 'nest-execution/transactions';
import { failureOf, onEachBackend } from './support/backends.js';

const READ = 'SELECT amount FROM item WHERE id = 1';

onEachBackend(
  ({ start, database, kind }) => {
    test('a read ahead of the lock does not hide what the last holder stored', async () => {
      const { tx, sql, insert } = await start();
      await tx.run(() => insert(1));
      const deposit = async () => {
        await sql(READ);
        await tx.lock('item 1');
        const [{ amount }] = await sql(READ);
        await tx.lock('item 1');
        await sql(`UPDATE item SET amount = ${Number(amount) + 1} WHERE id = 1`);
      };
      await Promise.all(Array.from({ length: 8 }, () => tx.run(deposit)));
      expect(await database.query(READ)).toEqual([{ amount: 8 }]);
    });

    test('a lock is refused where the snapshot that precedes it must stay', async () => {
      const { tx, sql } = await start();
      const late = () => sql(READ).then(() => tx.lock('item 1'));
      expect(await failureOf(tx.run({ isolation: 'REPEATABLE READ' }, late))).toBeInstanceOf(PropagationError);
    });

    if (kind === 'mariadb') {
      test('at the default level, so is a lock after a read and a write', async () => {
        const { tx, sql, insert } = await start();
        const late = async () => {
          await sql(READ);
          await insert(2);
          await tx.lock('item 1');
        };
        expect(await failureOf(tx.run(late))).toBeInstanceOf(PropagationError);
        await expect(tx.run({ isolation: 'READ COMMITTED' }, late)).resolves.toBeUndefined();
      });
    }
  },
  ({ kind, isLibrary }) => kind !== 'sqlite' && !isLibrary,
);
