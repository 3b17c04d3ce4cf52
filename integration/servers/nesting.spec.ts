import { expect, test } from '@jest/globals';
import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { boom, fail, failureOf, onEachBackend } from '../transactions/support/backends.js';
import { driversOf } from './support/connections.js';

const DEPTH = 1000;

onEachBackend(
  ({ start, ids, isTypeOrm }) => {
    const ways = {
      'NESTED blocks':
        ({ tx }) =>
        (work) =>
          tx.run({ propagation: 'NESTED' }, work),
    };
    if (isTypeOrm)
      ways['calls of transaction()'] =
        ({ app }) =>
        (work) =>
          app.get(getTransactionalEntityManagerToken()).transaction(work);

    test.each(Object.keys(ways))('a thousand %s inside each other commit and roll back', async (way) => {
      const store = await start();
      const { tx, insert } = store;
      const block = ways[way](store);
      const nest = (depth, work) => (depth === 0 ? work() : block(() => nest(depth - 1, work)));
      await tx.run(() => nest(DEPTH, () => insert(1)));
      expect(await failureOf(tx.run(() => insert(2).then(() => nest(DEPTH, () => insert(3).then(fail)))))).toBe(boom);
      expect(await ids()).toEqual([1]);
    });
  },
  driversOf('postgres', 'mariadb'),
);
