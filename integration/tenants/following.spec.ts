import { expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, UseGuards, UseInterceptors } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { ExecutionRunner } from 'nest-execution';
import { PropagationError, Transactions } from 'nest-execution/transactions';
import { from, lastValueFrom } from 'rxjs';
import { serve } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { Store } from '../transactions/support/backends.js';
import { itemsOf, TENANCY, trustHeader, underRowSecurity } from './support.js';

const imports = () => [EventEmitterModule.forRoot()];
const codeOf = (error) => error.code;

underRowSecurity(({ serving, moduleFor, seed, stored }) => {
  test('a statement is stored for the tenant that it was issued for', async () => {
    const { as } = await serving(async ({ write, request }) => {
      const writing = Promise.resolve(write(1));
      await new Promise(setImmediate);
      request.user = { tenant: '2' };
      await writing;
    });
    await as('ada');
    expect(await stored()).toEqual([[1, 1]]);
  });

  test('a request that has read as one tenant cannot go on as another', async () => {
    const { as } = await serving(async ({ read, request }) => {
      await read();
      request.user = { tenant: '2' };
      return await read();
    });
    expect(await as('ada')).toEqual({ error: PropagationError.code });
  });

  test.each([[{ tenant: '2' }], [undefined]])('a hook keeps its tenant when the user becomes %j', async (user) => {
    const { as } = await serving(async ({ write, tx, request }) => {
      await write(1);
      tx.onCommit(() => write(2));
      request.user = user;
    });
    await as('ada');
    expect(await stored()).toEqual([
      [1, 1],
      [2, 1],
    ]);
  });

  test('a listener that outlives the reply keeps the tenant of its request', async () => {
    const [replied, done] = [deferred(), deferred()];
    @Injectable()
    class Listener {
      @Inject(Store) store;
      @OnEvent('paid') async onPaid() {
        await replied.promise;
        done.resolve(
          await itemsOf(this.store)
            .write(2)
            .then(() => 'stored', codeOf),
        );
      }
    }
    const handle = ({ write, app }) => write(1).then(() => app.get(EventEmitter2).emit('paid'));
    const { as } = await serving(handle, { imports: imports(), providers: [Listener] });
    await as('bob');
    replied.resolve();
    expect(await done.promise).toBe('stored');
    // It commits once the listener has returned.
    await until(async () => (await stored()).length === 2);
    expect((await stored()).at(-1)).toEqual([2, 2]);
  });

  test('with no request behind it, no listener takes a tenant from its payload', async () => {
    await seed();
    const done = deferred();
    @Injectable()
    class Listeners {
      @Inject(Store) store;
      @Inject(EventEmitter2) events;
      @OnEvent('first') first(payload) {
        setTimeout(() => this.events.emit('second', payload));
      }
      @OnEvent('second') async second() {
        done.resolve(await itemsOf(this.store).read().catch(codeOf));
      }
    }
    const { app } = await serve(moduleFor(TENANCY, { imports: imports(), providers: [Listeners] }));
    app.get(EventEmitter2).emit('first', { user: { tenant: '2' } });
    expect(await done.promise).toBe('NO_TENANT');
  });

  test.each([
    ['asTenant', (tx, work) => tx.asTenant('2', work), [2]],
    ['withoutTenant', (tx, work) => tx.withoutTenant(work), [1, 2]],
  ])('%s reaches a handler from an interceptor, and an execution that is started by hand', async (_, choose, rows) => {
    await seed();
    @Injectable()
    class Choose {
      @Inject(Transactions) tx;
      intercept(_context, next) {
        return from(choose(this.tx, () => lastValueFrom(next.handle())));
      }
    }
    @Injectable()
    class Report {
      @Inject(Store) store;
    }
    @Controller()
    @UseGuards(trustHeader)
    @UseInterceptors(Choose)
    class Routes {
      @Inject(Store) store;
      @Get() list() {
        return itemsOf(this.store).read();
      }
    }
    const { app, call } = await serve(moduleFor(TENANCY, { controllers: [Routes], providers: [Report] }));
    expect((await call('/', { headers: { 'x-user': '1' } })).body).toEqual(rows);
    const run = () => app.get(ExecutionRunner).run(Report, ({ store }) => itemsOf(store).read());
    expect(await choose(app.get(Transactions), run)).toEqual(rows);
  });
});
