import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Catch, Controller, Get, Inject, Injectable, Scope, UseFilters, UseGuards } from '@nestjs/common';
import { InjectTransactionalRepository, Transactions } from 'nest-execution/typeorm';
import { Note, notesDatabase } from '../entry-points/cases.js';
import { platforms, serve } from '../support/app.js';
import { sleep } from '../support/timing.js';

const database = notesDatabase();

describe.each(platforms)('an exception filter on %s', (platform) => {
  async function start(Injects, providers, look) {
    const store = new AsyncLocalStorage();
    @Injectable()
    class Guard {
      @Injects dependency;
      @Inject('SLOW') slow;

      canActivate(context) {
        store.enterWith(context.switchToHttp().getRequest().query.user);
        return true;
      }
    }
    @Catch()
    class Filter {
      catch(_error, host) {
        host
          .switchToHttp()
          .getResponse()
          .send({ user: store.getStore(), seen: look(app) });
      }
    }
    @Controller()
    @UseGuards(Guard)
    @UseFilters(Filter)
    class Routes {
      @Get()
      async get() {
        await sleep(5);
        throw new Error('failed');
      }
    }
    const slow = { provide: 'SLOW', scope: Scope.REQUEST, useFactory: () => sleep(1, {}) };
    const metadata = { imports: database.imports(), controllers: [Routes], providers: [...providers, slow] };
    const { app, call } = await serve(metadata, { platform });
    return async (user) => (await call(`/?user=${user}`)).body;
  }

  it("sees the store that its own request's guard has entered, and not that guard's transaction", async () => {
    const get = await start(InjectTransactionalRepository(Note), [], (app) => app.get(Transactions).isActive());
    const users = ['ann', 'bob', 'cy'];
    expect(await Promise.all(users.map(get))).toEqual(users.map((user) => ({ user, seen: false })));
  });

  it('does not see the store of a provider that has closed around a guard', async () => {
    const lent = new AsyncLocalStorage();
    const provider = { provide: 'A', useExecution: (next) => lent.run('closed by now', next) };
    const get = await start(Inject('A'), [provider], () => lent.getStore() ?? 'nothing');
    expect((await get('ann')).seen).toBe('nothing');
  });
});
