// Promises are the larger part of what a statement costs beyond TypeORM, and unlike time they can be counted exactly.
import { createHook } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import { DataSource } from 'typeorm';
import { standalone } from '../support/app.js';
import { Member, onEachDatabase } from './support.js';

const MOST_EXTRA = 6;

/** The fewest of several calls, which leaves out what a first call or anything in the background makes. */
async function promisesOf(call) {
  let fewest = Infinity;
  for (let round = 0; round < 8; round++) {
    let count = 0;
    const hook = createHook({ init: (_, type) => type === 'PROMISE' && count++ }).enable();
    await call();
    hook.disable();
    fewest = Math.min(fewest, count);
  }
  return fewest;
}

onEachDatabase(
  ({ root, start }) => {
    let id = 0;
    async function countsOn(members) {
      const insert = await promisesOf(() => members.insert({ id: ++id }));
      return { insert, read: await promisesOf(() => members.findBy({ id })) };
    }

    test(`an insert or a read makes at most ${MOST_EXTRA} more promises than by hand`, async () => {
      const stock = (await standalone({ imports: [root()] })).app.get(DataSource);
      const byHand = await stock.transaction((manager) => countsOn(manager.getRepository(Member)));
      const { tx, members } = await start();
      const ours = await tx.run(() => countsOn(members));
      expect(byHand.read).toBeGreaterThan(10);
      expect(ours.read - byHand.read).toBeLessThanOrEqual(MOST_EXTRA);
      expect(ours.insert - byHand.insert).toBeLessThanOrEqual(MOST_EXTRA);
    });
  },
  ['postgres', 'mariadb'],
);
