import { describe, expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, Param, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InjectLive, RunInExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { Transactional, Transactions } from 'nest-execution/transactions';
import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { closeAfterTest, listen, moduleOf, recordingLogger } from '../support/app.js';
import { instrument } from '../support/instrument.js';
import { fail, onEachBackend, Store } from '../transactions/support/backends.js';

@Injectable()
class Items {
  @Inject(Store) store;
  @InjectLive('UNIT') unit;

  @Transactional()
  async add(id, then?) {
    await this.store.insert(id);
    await then?.();
  }

  @RunInExecution()
  async unitName() {
    return this.unit.name;
  }
}

@Controller()
class Routes {
  @Inject(Store) store;
  @Inject('UNIT') unit;
  @Inject(RequestContext) context;

  @Post(':id') async create(@Param('id') id) {
    await this.store.insert(Number(id));
    if (id === '2') fail();
    return [this.unit.name, this.context.id];
  }
}

const unit = { provide: 'UNIT', useExecution: (next) => next({ name: 'unit' }) };

onEachBackend(
  ({ ids, moduleFor, isTypeOrm }) =>
    describe.each(['original', 'proxy'])("under Nest's instrument option, with the %s as `this`", (receiver) => {
      async function start(settings?) {
        const calls = [];
        const parts = { imports: [RequestContextModule.forRoot()], controllers: [Routes], providers: [Items, unit] };
        const app = await NestFactory.create(moduleOf(moduleFor(settings, parts)), {
          instrument: instrument(receiver, (name) => calls.push(name)),
          logger: recordingLogger().logger,
          abortOnError: false,
          forceCloseConnections: true,
        });
        return { calls, ...(await listen(closeAfterTest(app))) };
      }

      it('commits and rolls back requests, and decorates per-execution instances but not the engine', async () => {
        const { call, calls } = await start();
        const post = (path) => call(path, { method: 'POST', headers: { 'x-request-id': 'id' } });
        expect([(await post('/1')).body, (await post('/2')).status]).toEqual([['unit', 'id'], 500]);
        expect(await ids()).toEqual([1]);
        expect(calls).toContain('Routes.create');
        expect(calls.filter((name) => name.startsWith('Engine.'))).toEqual([]);
      });

      it('lets decorated methods find their application outside any request', async () => {
        const items = (await start()).app.get(Items);
        await items.add(1);
        await expect(items.add(2, fail)).rejects.toThrow('boom');
        expect([await ids(), await items.unitName()]).toEqual([[1], 'unit']);
      });

      if (!isTypeOrm) return;

      it('joins the plain data source, and adopts its transactions', async () => {
        const { app } = await start({ joinDataSource: true });
        const [dataSource, tx] = [app.get(DataSource), app.get(Transactions)];
        const plainInsert = () => dataSource.manager.insert('item', { id: 1 });
        await expect(tx.run(() => plainInsert().then(fail))).rejects.toThrow('boom');

        const runner = dataSource.createQueryRunner();
        await runner.startTransaction();
        await tx.adopt(runner.manager, () => app.get(getTransactionalEntityManagerToken()).insert('item', { id: 2 }));
        await runner.rollbackTransaction();
        await runner.release();
        expect(await ids()).toEqual([]);
      });
    }),
  ({ kind }) => kind === 'postgres',
);
