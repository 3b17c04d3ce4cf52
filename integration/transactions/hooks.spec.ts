import { expect, test } from '@jest/globals';
import { NoTransactionError, TooManyHooksError, TransactionEndedError } from 'nest-execution/transactions';
import { deferred, sleep } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend } from './support/backends.js';

function watch(tx, events, label) {
  tx.onCommit(() => sleep(5).then(() => events.push(`${label} commit`)));
  tx.onRollback((error) => events.push(`${label} rollback ${error.message}`));
  tx.onComplete((outcome) => events.push(`${label} ${outcome}`));
}

onEachBackend(({ start, ids }) => {
  test('run once, in order and awaited, after the outermost transaction', async () => {
    const { tx, insert } = await start();
    const events = [];
    await tx.run(async () => {
      await insert(1);
      tx.onCommit(async () => events.push(await ids()));
      await tx.run(() => watch(tx, events, 'inner'));
      watch(tx, events, 'outer');
      events.push('body');
    });
    expect(events).toEqual(['body', [1], 'inner commit', 'inner committed', 'outer commit', 'outer committed']);
  });

  test('get the error of a rollback', async () => {
    const { tx, insert } = await start();
    const events = [];
    await failureOf(tx.run(() => insert(1).then(() => fail(watch(tx, events, 'it')))));
    expect(events).toEqual(['it rollback boom', 'it rolled-back']);
  });

  test('write in a transaction of their own, on the connection that was released', async () => {
    const { tx, insert } = await start({ poolSize: 1 });
    await tx.run(() => insert(1).then(() => tx.onCommit(() => insert(2))));
    await failureOf(tx.run(() => insert(3).then(() => fail(tx.onRollback(() => insert(4))))));
    expect(await ids()).toEqual([1, 2, 4]);
  });

  test('one that throws is logged, stores nothing and changes no outcome', async () => {
    const { tx, insert, logs } = await start();
    const result = await tx.run(() => {
      tx.onCommit(() => insert(1).then(fail));
      tx.onCommit(() => insert(2));
      return 'result';
    });
    expect({ result, rows: await ids() }).toEqual({ result: 'result', rows: [2] });
    expect(logs.errors).toEqual([expect.stringContaining(boom.message)]);
  });

  test('a savepoint that rolls back drops its commit hooks and those of its savepoints', async () => {
    const { tx } = await start();
    const events = [];
    const nested = (work) => tx.run({ propagation: 'NESTED' }, work);
    await tx.run(async () => {
      await nested(() => nested(() => watch(tx, events, 'lost')).then(fail)).catch(ignore);
      await nested(() => watch(tx, events, 'kept'));
      expect(events).toEqual([]);
    });
    expect(events).toEqual(['lost rollback boom', 'lost rolled-back', 'kept commit', 'kept committed']);
  });

  test('are limited in number', async () => {
    const register = (tx, count) => tx.run(() => Array.from({ length: count }, () => tx.onCommit(ignore)));
    const { tx } = await start({ maxHooks: 3 });
    await register(tx, 3);
    expect(await failureOf(register(tx, 4))).toBeInstanceOf(TooManyHooksError);
  });

  test('are refused where they would never run', async () => {
    const { tx } = await start();
    expect(() => tx.onCommit(ignore)).toThrow(NoTransactionError);
    const ended = deferred();
    let late;
    await tx.run(() => void (late = ended.promise.then(() => tx.onCommit(ignore))));
    ended.resolve();
    expect(await failureOf(late)).toBeInstanceOf(TransactionEndedError);
  });
});
