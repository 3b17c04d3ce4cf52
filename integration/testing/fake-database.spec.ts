import { hasSubscribers } from 'node:diagnostics_channel';
import { expect, test } from '@jest/globals';
import { Controller, Inject, Injectable, Post } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getRepositoryToken } from '@nestjs/typeorm';
import { InvalidUsageError } from 'nest-execution';
import { FakeDatabase } from 'nest-execution/testing';
import {
  InjectTransactionalRepository,
  InvalidTransactionOptionsError,
  NoTransactionError,
  ReadOnlyError,
  RollbackOnlyError,
  Transactional,
  TransactionEndedError,
  Transactions,
} from 'nest-execution/typeorm';
import { closeAfterTest, listen, recordingLogger } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { boom, fail, failureOf, ignore } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';

@Injectable()
class Items {
  @InjectTransactionalRepository(Item) items;
  @Inject(Transactions) tx;

  @Transactional()
  async add(id, then = ignore) {
    await this.items.save(id);
    this.tx.onCommit(() => this.items.save(`mail ${id}`));
    this.tx.onRollback(ignore);
    this.tx.onComplete(ignore);
    await then();
  }
}

@Controller()
class Routes {
  @InjectTransactionalRepository(Item) items;

  @Post() create() {
    return this.items.save({ id: 1 });
  }
}

async function start(settings, imports = []) {
  const database = new FakeDatabase(settings);
  const module = await Test.createTestingModule({
    imports: [database.module, ...imports],
    controllers: [Routes],
    providers: [Items, { provide: getRepositoryToken(Item), useValue: { save: (item) => database.write(item) } }],
  })
    .setLogger(recordingLogger().logger)
    .compile();
  return { database, module: closeAfterTest(module), items: module.get(Items), tx: module.get(Transactions) };
}

test('a method that returns shows its writes, its commit and its hooks', async () => {
  const { database, items } = await start();
  await items.add(1);
  expect([database.committed, database.rolledBack]).toEqual([[1, 'mail 1'], []]);
  expect(database.transactions).toStrictEqual([
    { name: 'Items.add', outcome: 'committed', hooks: [{ kind: 'commit' }, { kind: 'complete' }] },
  ]);
});

test('a method that throws shows its undone writes, its error and its hooks', async () => {
  const { database, items } = await start();
  expect(await failureOf(items.add(1, fail))).toBe(boom);
  expect([database.committed, database.rolledBack]).toEqual([[], [1]]);
  expect(database.transactions).toStrictEqual([
    { name: 'Items.add', outcome: 'rolled-back', error: boom, hooks: [{ kind: 'rollback' }, { kind: 'complete' }] },
  ]);
});

test('a write is in neither list while its transaction runs', async () => {
  const { database, items } = await start();
  let seen;
  await items.add(1, () => (seen = [...database.committed, ...database.rolledBack]));
  expect(seen).toEqual([]);
});

test('a transaction without writes is recorded, with what its hook threw', async () => {
  const { database, tx } = await start();
  await tx.run(() => tx.onCommit(() => database.write('half').then(fail)));
  expect(database.transactions).toMatchObject([{ outcome: 'committed', hooks: [{ kind: 'commit', error: boom }] }]);
  expect(database.rolledBack).toEqual(['half']);
});

test('a NESTED block that fails loses only its own writes and commit hooks', async () => {
  const { database, items, tx } = await start();
  await items.add(1, () => tx.run({ propagation: 'NESTED' }, () => items.add(2, fail)).catch(ignore));
  expect([database.committed, database.rolledBack]).toEqual([[1, 'mail 1'], [2]]);
});

test.each(['REQUIRES_NEW', 'NOT_SUPPORTED'])('a %s block outlasts the rollback of its caller', async (propagation) => {
  const { database, items, tx } = await start();
  await failureOf(items.add(1, () => tx.run({ propagation }, () => database.write(2)).then(fail)));
  expect([database.committed, database.rolledBack]).toEqual([[2], [1]]);
});

test('a swallowed error of a joined block rolls everything back', async () => {
  const { database, items } = await start();
  await expect(items.add(1, () => items.add(2, fail).catch(ignore))).rejects.toThrow(RollbackOnlyError);
  expect(database.rolledBack).toEqual([1, 2]);
});

test('a write is refused where a database write would be', async () => {
  const { database, tx } = await start();
  await expect(database.write(1)).rejects.toThrow(NoTransactionError);
  await expect(tx.run({ readOnly: true }, () => database.write(2))).rejects.toThrow(ReadOnlyError);
  const ended = deferred();
  const [late] = await tx.run(() => [ended.promise.then(() => database.write(3))]);
  ended.resolve();
  await expect(late).rejects.toThrow(TransactionEndedError);
  expect(database.committed).toEqual([]);
});

test('with always, a handler gets a transaction although its repository is a fake', async () => {
  const { database, module } = await start({ always: true });
  const { call } = await listen(closeAfterTest(module.createNestApplication({ forceCloseConnections: true })));
  expect((await call('/', { method: 'POST' })).body).toEqual({ id: 1 });
  expect(database.transactions).toMatchObject([{ name: 'Routes.create', outcome: 'committed' }]);
});

test('each data source, and each testing module, has records of its own', async () => {
  const audit = new FakeDatabase({ dataSource: 'audit' });
  const { database, items, tx } = await start({}, [audit.module]);
  const other = await start();
  await failureOf(items.add(1, () => tx.run({ dataSource: 'audit' }, () => audit.write('tried')).then(fail)));
  const outcomes = [database, audit, other.database].map(({ transactions }) => transactions.map((it) => it.outcome));
  expect(outcomes).toEqual([['rolled-back'], ['committed'], []]);
  expect(audit.committed).toEqual(['tried']);
});

test('closing the module ends the subscription and keeps the records', async () => {
  const { database, items, module } = await start();
  await items.add(1);
  expect(hasSubscribers('nest-execution:transaction:hook')).toBe(true);
  await module.close();
  expect(hasSubscribers('nest-execution:transaction:hook')).toBe(false);
  expect(database.transactions).toHaveLength(1);
});

test('misuse names the fix', async () => {
  expect(() => new FakeDatabase({ pool: {} })).toThrow(InvalidTransactionOptionsError);
  await expect(new FakeDatabase().write(1)).rejects.toThrow(/Add database.module to its imports/);
  const { database } = await start();
  await expect(Test.createTestingModule({ imports: [database.module] }).compile()).rejects.toThrow(InvalidUsageError);
});
