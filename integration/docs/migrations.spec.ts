import { beforeEach, describe, expect, it } from '@jest/globals';
import { Body, Controller, Inject, Post } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { deleteDataSourceByName } from 'nest-execution/typeorm-transactional';
import { catchError, map, of } from 'rxjs';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { until } from '../support/timing.js';
import { databaseWith, typeOrmOn } from './support/database.js';
import { codeOf } from './support/page.js';

const db = databaseWith(`
  CREATE TABLE orders (id serial PRIMARY KEY, item text NOT NULL);
  CREATE TABLE stock (item text PRIMARY KEY, units int CHECK (units >= 0))`);
beforeEach(() => db.query(`INSERT INTO stock VALUES ('pen', 1), ('ink', 0)`));

const pages = Object.fromEntries(
  ['by-hand', 'typeorm-transactional', 'nestjs-cls'].map((name) => [name, codeOf(`docs/migrations/${name}.md`)]),
);
const database = () => typeOrmOn(db.url, { autoLoadEntities: true });
const stored = () => db.column('SELECT item FROM orders ORDER BY id');
const order = (call, item, headers?) => call('/orders', { json: { item }, headers });

/** The controller that a page leaves out. `afterwards` runs in the handler once the service has returned. */
function controllerFor(service, afterwards = () => {}) {
  @Controller('orders')
  class OrdersController {
    @Inject(service) orders;

    @Post() async create(@Body('item') item) {
      const placed = await this.orders.place(item);
      afterwards();
      return placed;
    }
  }
  return OrdersController;
}

function fail() {
  throw new Error('too late');
}

describe('the migration from hand-written transactions', () => {
  it.each(['before.ts', 'after.ts'])('stores an order only together with its stock in %s', async (block) => {
    const { OrdersModule } = await pages['by-hand'].load(block);
    const { call } = await serve({ imports: [database(), OrdersModule] });
    expect([(await order(call, 'pen')).status, (await order(call, 'ink')).status]).toEqual([201, 500]);
    expect(await stored()).toEqual(['pen']);
  });
});

describe('another interceptor after that migration', () => {
  async function start(operator, inject = []) {
    const { OrdersModule } = await pages['by-hand'].load('after.ts');
    const useFactory = () => ({ intercept: (_context, next) => next.handle().pipe(operator) });
    const providers = [{ provide: APP_INTERCEPTOR, inject, useFactory }];
    return (await serve({ imports: [database(), OrdersModule], providers })).call;
  }

  it('fails after the commit', async () => {
    expect((await order(await start(map(fail)), 'pen')).status).toBe(500);
    expect(await stored()).toEqual(['pen']);
  });

  it('rolls the work back by failing, once it injects the manager', async () => {
    expect((await order(await start(map(fail), [getTransactionalEntityManagerToken()]), 'pen')).status).toBe(500);
    expect(await stored()).toEqual([]);
  });

  it('cannot commit a failed handler by answering for it', async () => {
    const call = await start(catchError(() => of('sorry')));
    expect((await order(call, 'ink')).body).toBe('sorry');
    expect(await stored()).toEqual([]);
  });
});

describe('the typeorm-transactional migration', () => {
  it('stores and announces an order only together with its stock, with no Nest app', async () => {
    const { ordersOn } = await pages['typeorm-transactional'].load('after.ts');
    const dataSource = await new DataSource({ type: 'postgres', url: db.url }).initialize();
    const announced = [];
    const place = ordersOn(dataSource, (item) => announced.push(item));
    try {
      await expect(place('ink')).rejects.toMatchObject({ code: '23514' });
      await place('pen');
      await until(() => announced.length > 0);
      expect([await stored(), announced]).toEqual([['pen'], ['pen']]);
    } finally {
      deleteDataSourceByName('default');
      await dataSource.destroy();
    }
  });
});

describe('the nestjs-cls migration', () => {
  async function start(afterwards?) {
    const { OrdersModule, OrdersService } = await pages['nestjs-cls'].load('after.ts');
    const controllers = [controllerFor(OrdersService, afterwards)];
    return (await serve({ imports: [database(), OrdersModule], controllers })).call;
  }

  it('gives the service the context and the transaction', async () => {
    const call = await start();
    const { body } = await order(call, 'pen', { 'x-request-id': 'r1' });
    expect(body).toEqual({ item: 'pen', requestId: 'r1' });
    expect((await order(call, 'ink')).status).toBe(500);
    expect(await stored()).toEqual(['pen']);
  });

  it('moves the commit to the end of the handler', async () => {
    expect((await order(await start(fail), 'pen')).status).toBe(500);
    expect(await stored()).toEqual([]);
  });
});
