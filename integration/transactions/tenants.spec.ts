import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Module, Param, Post, Scope, Sse, UseGuards } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { getRepositoryToken } from '@nestjs/typeorm';
import { ExecutionRunner } from 'nest-execution';
import { PgDatabase, TransactionalModule as PgModule } from 'nest-execution/pg';
import {
  InjectTransactionalRepository,
  NoTenantError,
  TransactionalModule,
  Transactions,
} from 'nest-execution/typeorm';
import { from } from 'rxjs';
import { DataSource } from 'typeorm';
import { serve, standalone } from '../support/app.js';
import { sleep } from '../support/timing.js';
import { boom, fail, failureOf, ignore, postgres, typeOrmRoot } from './support/backends.js';
import { Item } from './support/entities.js';

const databases = { 1: postgres(), 2: postgres() };
const sources = {};

@Module({
  providers: [
    { provide: 'tenant', inject: [REQUEST], useExecution: (next, request) => next(request.user) },
    { provide: 'source', inject: ['tenant'], scope: Scope.REQUEST, useFactory: async (tenant) => sources[tenant] },
  ],
  exports: ['tenant', 'source'],
})
class TenantModule {}

const authenticate = {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = request.headers['x-tenant'];
    return true;
  },
};

@Controller()
@UseGuards(authenticate)
class Routes {
  @InjectTransactionalRepository(Item) items;
  @Inject(Transactions) tx;

  @Post(':id') async create(@Param('id') id) {
    const amount = id % 2 || 2;
    await sleep(Math.random() * 10);
    await this.items.save(this.items.create({ id: Number(id), amount }));
    this.tx.onCommit(() => this.items.insert({ id: Number(id) + 100, amount }));
    const lists = [await this.items.find(), await this.tx.detach(() => this.items.find())];
    return [...new Set(lists.flat().map((item) => item.amount))];
  }

  @Sse('events') events() {
    return from(this.items.count().then((count) => ({ data: { count } })));
  }

  @Get('health') health() {}
}

async function expectIsolation(call) {
  const all = Array.from({ length: 20 }, (_, index) => index + 1);
  const as = (tenant) => ({ 'x-tenant': String(tenant) });
  const replies = await Promise.all(all.map((id) => call(`/${id}`, { method: 'POST', headers: as(id % 2 || 2) })));
  expect(replies.map(({ body }) => body)).toEqual(all.map((id) => [id % 2 || 2]));
  expect((await call('/events', { headers: as(1) })).body).toContain('{"count":20}');
  expect((await call('/health')).status).toBe(200);
}

describe('a database for each tenant', () => {
  beforeAll(async () => {
    for (const tenant of [1, 2]) {
      sources[tenant] = await new DataSource({ ...databases[tenant].options, entities: [Item] }).initialize();
    }
  });
  afterAll(() => Promise.all(Object.values(sources).map((source) => source.destroy())));

  const imports = () => [
    TransactionalModule.forRoot({ imports: [TenantModule], dataSourceFrom: 'source' }),
    TransactionalModule.forFeature([Item]),
  ];

  test('interleaved tenants never see the rows of another', async () => {
    await expectIsolation((await serve({ imports: imports(), controllers: [Routes] })).call);
    expect(await databases[2].query('SELECT DISTINCT amount FROM item')).toEqual([{ amount: 2 }]);
  });

  test('a statement without a tenant is refused, even beside a default data source', async () => {
    const { app } = await standalone({ imports: [typeOrmRoot(databases[1]), ...imports()] });
    const token = getRepositoryToken(Item);
    expect(await failureOf(app.get(token).find())).toBeInstanceOf(NoTenantError);
    const find = (user) => app.get(ExecutionRunner).run(token, (items) => items.find(), { request: { user } });
    expect(await failureOf(find('unknown'))).toBeInstanceOf(NoTenantError);
    expect(await find('2')).toEqual([]);
  });
});

describe('row-level security', () => {
  const database = databases[1];
  // The owner of the table would bypass the policy, and roles belong to the whole server: this one exists everywhere.
  beforeAll(() =>
    database.query(`
      GRANT ALL ON item TO pg_monitor;
      ALTER TABLE item ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON item USING (amount::text = current_setting('app.tenant'))`),
  );
  const onBegin = (db, tenant) =>
    db.query(`SELECT set_config('role', 'pg_monitor', true), set_config('app.tenant', $1, true)`, [tenant]);

  test('interleaved tenants never see the rows of another, in a transaction or outside', async () => {
    const root = TransactionalModule.forRootAsync({
      imports: [TenantModule],
      tenantFrom: 'tenant',
      useFactory: async () => ({ onBegin }),
    });
    const imports = [typeOrmRoot(database, { poolSize: 25 }), root, TransactionalModule.forFeature([Item])];
    const { app, call } = await serve({ imports, controllers: [Routes] });
    await expectIsolation(call);
    expect(await failureOf(app.get(getRepositoryToken(Item)).find())).toBeInstanceOf(NoTenantError);
  });

  test('no statement of the pg driver skips onBegin', async () => {
    await database.query('INSERT INTO item VALUES (1, 1), (2, 2)');
    const root = PgModule.forRoot({
      pool: { connectionString: database.url },
      imports: [TenantModule],
      tenantFrom: 'tenant',
      onBegin,
    });
    const { app } = await standalone({ imports: [root] });
    const tx = app.get(Transactions);
    async function readEverywhere(db) {
      const read = async () => (await db.query('SELECT id FROM item')).rows;
      const blocks = ['NESTED', 'REQUIRES_NEW', 'NOT_SUPPORTED'].map((propagation) => tx.run({ propagation }, read));
      return (await Promise.all([...blocks, read(), tx.detach(read)])).flat();
    }
    expect(await app.get(ExecutionRunner).run(PgDatabase, readEverywhere, { request: { user: '2' } })).toEqual(
      Array(5).fill({ id: 2 }),
    );
  });

  test('a joined plain data source does not skip onBegin', async () => {
    await database.query('INSERT INTO item VALUES (1, 1), (2, 2)');
    const root = TransactionalModule.forRoot({ joinDataSource: true, onBegin: (manager) => onBegin(manager, '1') });
    const { app } = await standalone({ imports: [typeOrmRoot(database), root] });
    expect(await app.get(DataSource).query('SELECT id FROM item')).toEqual([{ id: 1 }]);
  });

  test('when onBegin fails nothing runs', async () => {
    const { app } = await standalone({
      imports: [PgModule.forRoot({ pool: { connectionString: database.url }, onBegin: fail })],
    });
    const insert = () => app.get(PgDatabase).query('INSERT INTO item VALUES (1)').catch(ignore);
    expect((await failureOf(app.get(Transactions).run(() => insert().then(insert)))).cause).toBe(boom);
    expect(await database.ids()).toEqual([]);
  });
});
