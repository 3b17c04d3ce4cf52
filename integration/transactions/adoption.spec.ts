import { describe, expect, test } from '@jest/globals';
import { RollbackOnlyError } from 'nest-execution/transactions';
import { DataSource } from 'typeorm';
import { deferred } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from './support/backends.js';
import { Item } from './support/entities.js';

onEachBackend(
  ({ kind, start, ids }) => {
    describe('Transactions.adopt', () => {
      test('joins the transaction, and runs hooks when its owner has ended it', async () => {
        const { tx, insert, dataSource } = await start({ poolSize: 1 });
        const events = [];
        const legacy = (id, then) =>
          dataSource.transaction(async (manager) => {
            await manager.insert(Item, { id });
            await tx.adopt(manager, async () => {
              await tx.run({ propagation: 'MANDATORY' }, () => insert(id + 10));
              await tx.run({ propagation: 'NESTED' }, () => insert(id + 20).then(fail)).catch(ignore);
              await tx.adopt(manager, () => tx.onComplete((outcome) => events.push(outcome)));
              tx.onCommit(() => insert(id + 30));
            });
            if (kind === 'sqlite') await dataSource.query('SELECT 1');
            events.push('adopted');
            then();
          });
        await legacy(1, ignore);
        expect(await failureOf(legacy(2, fail))).toBe(boom);
        expect(events).toEqual(['adopted', 'committed', 'adopted', 'rolled-back']);
        expect(await ids()).toEqual([1, 11, 31]);
      });

      test('keeps the owner from committing work that failed', async () => {
        const { tx, insert, dataSource } = await start();
        const run = dataSource.transaction((manager) => tx.adopt(manager, () => insert(1).then(fail)).catch(ignore));
        expect(await failureOf(run)).toBeInstanceOf(RollbackOnlyError);
        expect(await ids()).toEqual([]);
      });

      test("shares the fate of the owner's savepoint", async () => {
        const { tx, insert, dataSource } = await start();
        const outcomes = [];
        await dataSource.transaction(async (outer) => {
          for (const [id, then] of [
            [1, ignore],
            [2, fail],
          ]) {
            const work = () => insert(id).then(() => tx.onComplete((outcome) => outcomes.push(outcome)));
            await outer.transaction((inner) => tx.adopt(inner, work).then(then)).catch(ignore);
          }
        });
        expect({ outcomes, rows: await ids() }).toEqual({ outcomes: ['committed', 'rolled-back'], rows: [1] });
      });

      test('refuses work that outlives the transaction', async () => {
        const { tx, insert, dataSource } = await start();
        const resume = deferred();
        let late;
        const run = dataSource.transaction(async (manager) => {
          late = tx.adopt(manager, () => resume.promise.then(() => insert(1)));
          await manager.query('SELECT 1');
        });
        expect((await failureOf(run)).code).toBe('UNFINISHED_WORK');
        resume.resolve();
        expect((await failureOf(late)).code).toBe('TRANSACTION_ENDED');
        expect(await ids()).toEqual([]);
      });

      test('refuses what is no transaction', async () => {
        const { tx, dataSource } = await start();
        expect((await failureOf(tx.adopt(dataSource.manager, fail))).message).toContain('in no transaction');
        expect((await failureOf(tx.adopt({}, fail))).message).toContain('no data source');
      });

      if (kind === 'postgres') {
        test('runs no commit hook when the owner has swallowed a failure of its own', async () => {
          const { tx, dataSource } = await start();
          const outcomes = [];
          const run = dataSource.transaction(async (manager) => {
            await tx.adopt(manager, () => tx.onComplete((outcome) => outcomes.push(outcome)));
            await manager.query('SELECT 1 / 0').catch(ignore);
          });
          await failureOf(run);
          expect(outcomes).toEqual(['rolled-back']);
        });
      }
    });

    describe('joinDataSource', () => {
      const early = { provide: 'early', inject: [DataSource], useFactory: (source) => source.createEntityManager() };
      const WRITES = {
        query: ({ dataSource }, id) => dataSource.query(`INSERT INTO item (id) VALUES (${id})`),
        createQueryBuilder: ({ dataSource }, id) =>
          dataSource.createQueryBuilder().insert().into(Item).values({ id }).execute(),
        manager: ({ dataSource }, id) => dataSource.manager.save(Item, { id }),
        getRepository: ({ dataSource }, id) => dataSource.getRepository(Item).insert({ id }),
        createEntityManager: ({ app }, id) => app.get('early').insert(Item, { id }),
        transaction: ({ dataSource }, id) => dataSource.transaction((manager) => manager.insert(Item, { id })),
      };

      test.each(Object.keys(WRITES))(
        '%s joins the current transaction, and works as before without one',
        async (name) => {
          const context = await start({ joinDataSource: true }, { providers: [early] });
          const write = (id) => WRITES[name](context, id);
          expect(await failureOf(context.tx.run(() => write(1).then(fail)))).toBe(boom);
          await context.tx.run(() => write(2));
          await write(3);
          expect(await ids()).toEqual([2, 3]);
        },
      );

      test('dataSource.transaction() counts for MANDATORY, only with the option', async () => {
        const attempt = ({ tx, insert, dataSource }) =>
          dataSource.transaction(() => tx.run({ propagation: 'MANDATORY' }, () => insert(1)));
        const joined = await start({ joinDataSource: true });
        await attempt(joined);
        await joined.app.close();
        expect((await failureOf(attempt(await start()))).code).toBe('PROPAGATION');
        expect(await ids()).toEqual([1]);
      });

      if (kind !== 'sqlite') {
        test('a runner from createQueryRunner() keeps its own connection', async () => {
          const { tx, dataSource } = await start({ joinDataSource: true });
          const run = tx.run(async () => {
            const runner = dataSource.createQueryRunner();
            await runner.manager.save(Item, { id: 1 }).finally(() => runner.release());
            fail();
          });
          expect(await failureOf(run)).toBe(boom);
          expect(await ids()).toEqual([1]);
        });
      }
    });
  },
  ({ isTypeOrm }) => isTypeOrm,
);
