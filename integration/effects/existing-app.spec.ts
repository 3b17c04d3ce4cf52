import { expect, test } from '@jest/globals';
import { getQueueToken } from '@nestjs/bullmq';
import { Controller, Inject, Post } from '@nestjs/common';
import { TransactionalModule, Transactions } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve, standalone } from '../support/app.js';
import { fail, ignore, postgres, typeOrmRoot } from '../transactions/support/backends.js';
import { queueModules, withRedis } from './support.js';

withRedis('the jobs of an existing app', () => {
  const database = postgres();

  test.each([
    [{}, []],
    [{ jobs: 'at-once' }, ['receipt']],
    [{ handlers: [] }, ['receipt']],
    [{ rehearse: true }, ['receipt']],
  ])('under forExistingApp(%j), Redis has %j as the handler returns', async (options, expected) => {
    const { imports, names } = await queueModules();
    @Controller()
    class Routes {
      @Inject(DataSource) db;
      @Inject(getQueueToken('work')) queue;
      @Post() async pay() {
        await this.db.query('INSERT INTO item (id) VALUES (1)');
        await this.queue.add('receipt', {});
        return names();
      }
    }
    imports.push(typeOrmRoot(database), TransactionalModule.forExistingApp(options));
    const { call } = await serve({ imports, controllers: [Routes] });
    expect([(await call('/', { method: 'POST' })).body, await names()]).toEqual([expected, ['receipt']]);
  });

  test('wait for a transaction that was adopted, whose writes the engine has not seen', async () => {
    const { imports, names, producersOf } = await queueModules();
    imports.push(typeOrmRoot(database), TransactionalModule.forRoot({ jobs: 'after-commit' }));
    const { app } = await standalone({ imports });
    const { queue } = await producersOf(app);
    const pay = (name, end) =>
      app.get(DataSource).transaction(async (manager) => {
        await manager.query('INSERT INTO item (id) VALUES (1)');
        await app.get(Transactions).adopt(manager, () => queue.add(name, {}));
        end();
      });
    await pay('undone', fail).catch(ignore);
    await pay('stored', ignore);
    expect(await names()).toEqual(['stored']);
  });
});
