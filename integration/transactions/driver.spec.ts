import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, test } from '@jest/globals';
import { getEngineToken, Transactions, TransactionsModule } from 'nest-execution/transactions';
import { standalone } from '../support/app.js';
import { fail, failureOf, ignore } from './support/backends.js';

const conflict = new Error('conflict');

function recordingDriver(calls) {
  const record = (call) => Promise.resolve(calls.push(call) > 0);
  return {
    defaultIsolation: 'READ COMMITTED',
    classify: (error) => (error === conflict ? 'conflict' : 'other'),
    connect: async () => ({
      record,
      begin: () => record('begin'),
      commit: () => record('commit'),
      rollback: () => record('rollback'),
      savepoint: (action) => record(action),
      release: (discard) => record(discard ? 'discard' : 'free'),
    }),
  };
}

async function start() {
  const calls = [];
  const { app } = await standalone({ imports: [TransactionsModule.forRoot({ driver: recordingDriver(calls) })] });
  const engine = app.get(getEngineToken());
  return { calls, engine, tx: app.get(Transactions), send: (sql) => engine.execute(sql, ({ record }) => record(sql)) };
}

test('the published interface is enough for a driver', async () => {
  const { calls, tx, send } = await start();
  await tx.run(async () => {
    await send('INSERT 1');
    await tx.run({ propagation: 'NESTED' }, () => send('INSERT 2').then(fail)).catch(ignore);
  });
  expect(calls).toEqual(['begin', 'INSERT 1', 'create', 'INSERT 2', 'rollback', 'release', 'commit', 'free']);
});

test('a driver without its methods is refused', async () => {
  await expect(standalone({ imports: [TransactionsModule.forRoot({ driver: {} })] })).rejects.toThrow(/driver must be/);
});

test('a connection whose statement failed in an unknown way is discarded', async () => {
  const { calls, engine } = await start();
  await failureOf(engine.execute('SELECT 1', async () => fail()));
  expect(calls).toEqual(['discard']);
});

test('wrapDriver substitutes a driver until it is undone', async () => {
  const { calls, engine, send } = await start();
  const diverted = [];
  const undo = engine.wrapDriver(() => recordingDriver(diverted));
  await send('SELECT 1');
  undo();
  await send('SELECT 2');
  expect([diverted, calls]).toEqual([
    ['SELECT 1', 'free'],
    ['SELECT 2', 'free'],
  ]);
});

test('transactions publish on diagnostics channels', async () => {
  const { tx, engine, send } = await start();
  const events = [];
  const names = ['start', 'begin', 'end', 'retry', 'hook'].map((name) => `nest-execution:transaction:${name}`);
  const listener = ({ attempt, outcome, kind }, name) =>
    events.push([name.split(':')[2], kind ?? attempt, outcome].join(' ').trim());
  for (const name of names) subscribe(name, listener);
  let runs = 0;
  await tx.run({ retry: { attempts: 2 } }, async () => {
    tx.onCommit(ignore);
    await (runs++ === 0 ? engine.execute('UPDATE', () => Promise.reject(conflict)) : send('UPDATE'));
  });
  for (const name of names) unsubscribe(name, listener);
  expect(events).toEqual([
    ...['start 1', 'begin 1', 'end 1 rolled-back', 'retry 1 rolled-back'],
    ...['start 2', 'begin 2', 'end 2 committed'],
    'hook commit',
  ]);
});
