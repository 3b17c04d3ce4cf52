import { describe, expect, test } from '@jest/globals';
import { Controller, Inject, Injectable, Post, Query, Scope } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { withRollback } from 'nest-execution/testing';
import { Transactions } from 'nest-execution/transactions';
import { getTransactionalEntityManagerToken, TransactionalModule } from 'nest-execution/typeorm';
import {
  IsolationLevel,
  runInTransaction,
  runOnTransactionCommit,
  Transactional,
} from 'nest-execution/typeorm-transactional';
import { DataSource } from 'typeorm';
import { moduleOf, serve, standalone } from '../support/app.js';
import { boom, fail, failureOf, ignore, postgres } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';
import { add, hooksHaveRun } from './support.js';

const database = postgres();
const { ids } = database;
const MANAGER = getTransactionalEntityManagerToken();

@Injectable()
class OldService {
  committed = [];

  constructor(@InjectRepository(Item) private items) {}

  @Transactional()
  async store(id, then = ignore) {
    await this.items.save({ id });
    runOnTransactionCommit(() => this.committed.push(id));
    return then();
  }
}

@Controller()
class NewController {
  constructor(
    @Inject(MANAGER) private manager,
    private old: OldService,
  ) {}

  @Post()
  async store(@Query('fail') fails) {
    await this.old.store(1);
    await this.manager.insert(Item, { id: 2 });
    if (fails) fail();
  }
}

const OldModule = moduleOf({
  imports: [TypeOrmModule.forFeature([Item])],
  providers: [OldService],
  exports: [OldService],
});

function root(prepare) {
  return TypeOrmModule.forRootAsync({
    useFactory: () => ({ ...database.options, entities: [Item], retryAttempts: 0 }),
    dataSourceFactory: async (options) => prepare(new DataSource(options)),
  });
}

test('an app needs nothing but its dataSourceFactory', async () => {
  const { app } = await standalone({ imports: [root(add), OldModule] });
  await app.get(OldService).store(1);
  expect(await failureOf(app.get(OldService).store(2, fail))).toBe(boom);
  expect(await ids()).toEqual([1]);
});

test('a request-scoped service needs no more', async () => {
  @Controller({ scope: Scope.REQUEST })
  class ScopedController {
    constructor(
      @InjectRepository(Item) private items,
      private dataSource: DataSource,
    ) {}

    @Post()
    @Transactional()
    async store(@Query('fail') fails) {
      await this.items.save({ id: 1 });
      await this.dataSource.query('INSERT INTO item (id) VALUES (2)');
      if (fails) fail();
    }
  }
  const { call } = await serve({
    imports: [root(add), TypeOrmModule.forFeature([Item])],
    controllers: [ScopedController],
  });
  expect([(await call('/?fail=1', { method: 'POST' })).status, await ids()]).toEqual([500, []]);
  expect([(await call('/', { method: 'POST' })).status, await ids()]).toEqual([201, [1, 2]]);
});

test('under forExistingApp() a handler can still catch the failure of a method, which undoes only itself', async () => {
  @Controller()
  class CatchingController {
    constructor(private old: OldService) {}

    @Post()
    async store() {
      await this.old.store(1);
      await this.old.store(2, fail).catch(ignore);
      // Among themselves the methods join as before, so this one cannot be kept without its failed part.
      await this.old.store(3, () => this.old.store(4, fail).catch(ignore)).catch(ignore);
    }
  }
  const { app, call } = await serve({
    imports: [root(add), TransactionalModule.forExistingApp(), OldModule],
    controllers: [CatchingController],
  });
  expect((await call('/', { method: 'POST' })).status).toBe(201);
  expect([await ids(), app.get(OldService).committed]).toEqual([[1], [1]]);
});

test('withRollback covers a data source that only this subpath knows', async () => {
  const other = TypeOrmModule.forRoot({ ...database.options, name: 'other' });
  const { app } = await standalone({
    imports: [root(add), OldModule, other, TransactionalModule.forRoot({ dataSource: 'other' })],
  });
  await withRollback(app, () => app.get(OldService).store(1));
  expect(await ids()).toEqual([]);
});

describe.each([
  ['before', () => TransactionalModule.forRoot()],
  ['after', () => TransactionalModule.forRoot()],
  ['before', () => TransactionalModule.forRoot({ joinDataSource: true })],
  ['after', () => TransactionalModule.forRoot({ joinDataSource: true })],
  ['before', () => TransactionalModule.forExistingApp()],
])('added %s the start of %s', (when, transactional) => {
  async function start() {
    const imports = [root(when === 'before' ? add : (source) => source), transactional(), OldModule];
    const { app, call } = await serve({ imports, controllers: [NewController] });
    if (when === 'after') add(app.get(DataSource));
    return { app, call, old: app.get(OldService), manager: app.get(MANAGER), tx: app.get(Transactions) };
  }

  test('a method joins the transaction of a request, hooks included', async () => {
    const { call, old } = await start();
    expect((await call('/?fail=1', { method: 'POST' })).status).toBe(500);
    expect([await ids(), old.committed]).toEqual([[], []]);
    expect((await call('/', { method: 'POST' })).status).toBe(201);
    expect([await ids(), old.committed]).toEqual([[1, 2], [1]]);
  });

  test("the module's manager and service join the transaction of a method", async () => {
    const { old, manager, tx } = await start();
    const more = () => tx.run({ propagation: 'MANDATORY' }, () => manager.insert(Item, { id: 2 }));
    expect(await failureOf(old.store(1, () => more().then(fail)))).toBe(boom);
    expect(await ids()).toEqual([]);
    await old.store(1, more);
    expect(await ids()).toEqual([1, 2]);
  });

  test("a hook and an isolation level apply to the module's transaction", async () => {
    const { manager, tx } = await start();
    let hasCommitted = false;
    const rows = await tx.run(() => {
      runOnTransactionCommit(() => (hasCommitted = true));
      return runInTransaction(() => manager.query('SHOW transaction_isolation'), {
        isolationLevel: IsolationLevel.SERIALIZABLE,
      });
    });
    await hooksHaveRun();
    expect([rows, hasCommitted]).toEqual([[{ transaction_isolation: 'serializable' }], true]);
  });

  test('withRollback undoes what a method has stored', async () => {
    const { app, old, manager } = await start();
    expect(await withRollback(app, () => old.store(1).then(() => manager.count(Item)))).toBe(1);
    expect(await ids()).toEqual([]);
  });

  test('the data source outlives the application', async () => {
    const { app } = await start();
    const dataSource = app.get(DataSource);
    await app.close();
    await dataSource.initialize();
    await failureOf(runInTransaction(() => dataSource.manager.insert(Item, { id: 1 }).then(fail)));
    await runInTransaction(() => dataSource.manager.insert(Item, { id: 2 }));
    expect(await ids()).toEqual([2]);
  });
});
