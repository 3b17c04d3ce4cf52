import { runInThisContext } from 'node:vm';
import { afterEach, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { RollbackOnlyError } from 'nest-execution/transactions';
import {
  initializeTransactionalContext,
  IsolationLevel,
  Propagation,
  runInTransaction,
  runOnTransactionCommit,
  runOnTransactionComplete,
  runOnTransactionRollback,
  TransactionalError,
} from 'nest-execution/typeorm-transactional';
import { boom, fail, failureOf, ignore, onEachBackend, postgres } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';
import { add, dataSourceOn, hooksHaveRun } from './support.js';

// jest gives a spec a copy of `process`, which Node's own modules do not use.
const realProcess = runInThisContext('process');

afterEach(() => jest.restoreAllMocks());

function watch(log) {
  runOnTransactionComplete((error) => log.push(['complete', error]));
  runOnTransactionCommit((...args) => log.push(['commit', ...args]));
  runOnTransactionRollback((error) => log.push(['rollback', error]));
}

const COMMITTED = [['commit'], ['complete', undefined]];
const UNDONE = [
  ['rollback', boom],
  ['complete', boom],
];

describe('on PostgreSQL', () => {
  const database = postgres();
  const { ids } = database;
  let items;
  beforeEach(async () => void (items = (await add(dataSourceOn(database)).initialize()).getRepository(Item)));

  const value = async (sql) => Object.values((await items.query(sql))[0])[0];
  const id = () => value('SELECT txid_current()');
  async function whereAmI(outer) {
    const [first, second] = [await id(), await id()];
    return first !== second ? 'none' : first === outer ? 'same' : 'own';
  }

  test.each([
    [undefined, 'own', 'same'],
    [Propagation.REQUIRED, 'own', 'same'],
    [Propagation.REQUIRES_NEW, 'own', 'own'],
    [Propagation.NESTED, 'own', 'same'],
    [Propagation.SUPPORTS, 'none', 'same'],
    [Propagation.NOT_SUPPORTED, 'none', 'none'],
    [Propagation.MANDATORY, 'refused', 'same'],
    [Propagation.NEVER, 'none', 'refused'],
  ])('%s alone: %s; in a transaction: %s', async (propagation, alone, inside) => {
    const refused = (error) => (error instanceof TransactionalError ? 'refused' : error);
    const block = (outer) => runInTransaction(() => whereAmI(outer), { propagation }).catch(refused);
    expect(await block()).toBe(alone);
    await runInTransaction(async () => {
      const outer = await id();
      expect([await block(outer), await id()]).toEqual([inside, outer]);
    });
  });

  test('a transaction that is not awaited does not leak to its caller', async () => {
    let finish;
    const finished = new Promise((resolve) => (finish = resolve));
    const running = runInTransaction(() => items.insert({ id: 1 }).then(() => finished));
    expect(await whereAmI()).toBe('none');
    finish();
    await running;
  });

  test('the isolation level counts only where a transaction begins', async () => {
    const level = (options) => runInTransaction(() => value('SHOW transaction_isolation'), options);
    const isolationLevel = IsolationLevel.SERIALIZABLE;
    const levels = await runInTransaction(
      async () => [await level({ isolationLevel }), await level({ isolationLevel, propagation: 'REQUIRES_NEW' })],
      { isolationLevel: IsolationLevel.REPEATABLE_READ },
    );
    expect(levels).toEqual(['repeatable read', 'serializable']);
  });

  test.each([
    [IsolationLevel.READ_COMMITTED, 1],
    [IsolationLevel.REPEATABLE_READ, 0],
  ])('at %s a second count sees %i rows of another transaction', async (isolationLevel, count) => {
    const counts = async () => [
      await items.count(),
      await database.query('INSERT INTO item VALUES (1)'),
      await items.count(),
    ];
    expect(await runInTransaction(counts, { isolationLevel })).toEqual([0, [], count]);
  });

  test('a joined block that has failed keeps the transaction from committing, and NESTED does not', async () => {
    const attempt = (propagation) =>
      runInTransaction(async () => {
        await items.insert({ id: 1 });
        await runInTransaction(() => items.insert({ id: 2 }).then(fail), { propagation, name: 'charge' }).catch(ignore);
      });
    const error = await failureOf(attempt(Propagation.REQUIRED));
    expect(error).toBeInstanceOf(RollbackOnlyError);
    expect(error.message).toContain('charge');
    await attempt(Propagation.NESTED);
    expect(await ids()).toEqual([1]);
  });

  test('a joined block that fails before it has written can be caught', async () => {
    await runInTransaction(async () => {
      await items.insert({ id: 1 });
      expect(await failureOf(runInTransaction(() => items.count().then(fail)))).toBe(boom);
    });
    expect(await ids()).toEqual([1]);
  });

  test('transactions begin in the order of their calls, whatever they do first', async () => {
    const single = await add(dataSourceOn(database, { poolSize: 1 }), { name: 'single' }).initialize();
    const run = (work) => runInTransaction(work, { connectionName: 'single' });
    const [, count] = await Promise.all([
      run(() => single.manager.save(Item, { id: 1 })),
      run(() => single.manager.count(Item)),
    ]);
    expect(count).toBe(1);
  });

  test('save() uses no savepoint, and a builder that is used twice stays in its transaction', async () => {
    const [own, writers] = await runInTransaction(async () => {
      const builder = items.createQueryBuilder('item');
      await items.save({ id: 1 });
      await builder.insert().values({ id: 2 }).execute();
      return [await value('SELECT pg_current_xact_id()::xid'), await builder.select('xmin').getRawMany()];
    });
    expect(writers).toEqual([{ xmin: own }, { xmin: own }]);
  });

  test('a write that is not awaited is part of the transaction', async () => {
    await runInTransaction(() => void items.save({ id: 1 }));
    expect(await ids()).toEqual([1]);
  });

  test('work that comes after the commit is stored, and work after a rollback is refused', async () => {
    const late = async (id, end) => {
      let writing, proceed;
      const ended = new Promise((resolve) => (proceed = resolve));
      await runInTransaction(() => {
        writing = ended.then(() => items.insert({ id }));
        end();
      }).catch(ignore);
      proceed();
      return writing;
    };
    await late(1, ignore);
    await expect(late(2, fail)).rejects.toMatchObject({ name: 'TransactionEndedError' });
    expect(await ids()).toEqual([1]);
  });

  test.each(['REQUIRED', 'REQUIRES_NEW', 'NESTED', 'SUPPORTS', 'NOT_SUPPORTED', 'NEVER'])(
    'the hooks of a %s block run after its caller has the result',
    async (propagation) => {
      for (const [end, expected] of [
        [ignore, COMMITTED],
        [fail, UNDONE],
      ]) {
        const log = [];
        await runInTransaction(() => items.count().then(() => end(watch(log))), { propagation }).catch(ignore);
        expect(log).toEqual([]);
        await hooksHaveRun();
        expect(log).toEqual(expected);
      }
    },
  );

  test.each([
    ['REQUIRED', UNDONE],
    ['SUPPORTS', UNDONE],
    ['MANDATORY', UNDONE],
    ['NESTED', UNDONE],
    ['REQUIRES_NEW', COMMITTED],
    ['NOT_SUPPORTED', COMMITTED],
  ])('the hooks of a %s block in a transaction that fails', async (propagation, expected) => {
    const log = [];
    await failureOf(runInTransaction(() => runInTransaction(() => watch(log), { propagation }).then(fail)));
    await hooksHaveRun();
    expect(log).toEqual(expected);
  });

  test('hooks run before the event loop turns, so that no later answer overtakes them', async () => {
    const log = [];
    let turned;
    await runInTransaction(
      () => {
        watch(log);
        turned = new Promise((resolve) => setImmediate(() => resolve([...log])));
      },
      { propagation: Propagation.SUPPORTS },
    );
    expect(await turned).toEqual(COMMITTED);
  });

  test('a hook runs outside every transaction, and its failure is logged', async () => {
    const logged = jest.spyOn(Logger.prototype, 'error').mockImplementation(ignore);
    await runInTransaction(async () => {
      const place = await new Promise((resolve) => {
        const hooks = () => [fail, async () => fail(), () => resolve(whereAmI())].forEach(runOnTransactionCommit);
        runInTransaction(hooks, { propagation: Propagation.REQUIRES_NEW });
      });
      expect(place).toBe('none');
    });
    expect(logged).toHaveBeenCalledTimes(2);
  });

  test('a hook needs a block that is running', async () => {
    expect(() => runOnTransactionCommit(ignore)).toThrow(/inside @Transactional\(\)/);
    const late = new Promise((resolve) =>
      runInTransaction(() => runOnTransactionCommit(() => resolve((async () => runOnTransactionCommit(ignore))()))),
    );
    await expect(late).rejects.toThrow(/after its end/);
  });

  test('more hooks than maxHookHandlers all run, with a warning', async () => {
    const warningsFor = async (maxHookHandlers) => {
      initializeTransactionalContext({ maxHookHandlers });
      const hook = jest.fn();
      const warned = jest.spyOn(realProcess, 'emitWarning').mockImplementation(ignore).mockClear();
      await runInTransaction(() => Array(1500).fill(hook).forEach(runOnTransactionCommit));
      await hooksHaveRun();
      expect(hook).toHaveBeenCalledTimes(1500);
      return warned.mock.calls.map(([{ name }]) => name);
    };
    expect(await warningsFor(0)).toEqual([]);
    expect(await warningsFor(10)).toEqual(['MaxListenersExceededWarning']);
  });
});

onEachBackend(
  ({ kind, database, ids, start }) => {
    test.each(['alone', 'in an app'])(
      'after a failed statement that was caught, success means stored: %s',
      async (where) => {
        const dataSource = where === 'alone' ? await dataSourceOn(database).initialize() : (await start()).dataSource;
        const items = add(dataSource).getRepository(Item);
        const log = [];
        const [{ status }] = await Promise.allSettled([
          runInTransaction(async () => {
            watch(log);
            await items.insert({ id: 1 });
            await failureOf(items.insert({ id: 1 }));
          }),
        ]);
        await hooksHaveRun();
        expect([status, log[0][0], await ids()]).toEqual(
          kind === 'postgres' ? ['rejected', 'rollback', []] : ['fulfilled', 'commit', [1]],
        );
      },
    );
  },
  ({ isTypeOrm }) => isTypeOrm,
);
