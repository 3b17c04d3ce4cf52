import { Controller, Get, Inject, Param, Req } from '@nestjs/common';
import { expect, test } from '@jest/globals';
import { Transactional, Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { ignore, onEachBackend, Store } from '../transactions/support/backends.js';
import { driversOf } from './support/connections.js';

onEachBackend(
  ({ moduleFor, ids }) => {
    test('a starved pool drops the waiters whose callers have left, unless they have written', async () => {
      const [arrived, gone, ended] = [[], [], []];
      @Controller()
      class Routes {
        @Inject(Store) store;
        @Inject(Transactions) tx;
        @Get(':id') @Transactional() async add(@Param('id') id, @Req() request) {
          request.socket.once('close', () => gone.push(id));
          if (id === '99') await this.tx.run({ propagation: 'REQUIRES_NEW' }, () => this.store.insert(98));
          arrived.push(id);
          if (id === '99') await held.promise;
          await this.store.insert(Number(id)).finally(() => ended.push(id));
        }
      }
      const [held, done] = [deferred(), deferred()];
      const { app, call } = await serve(moduleFor({ poolSize: 1, acquireTimeout: 20_000 }, { controllers: [Routes] }));
      const leaving = new AbortController();
      const leave = (id) => call(`/${id}`, { signal: leaving.signal }).catch(ignore);
      void leave(99);
      await until(() => arrived.length === 1);
      const holder = app.get(Transactions).run(() =>
        app
          .get(Store)
          .insert(0)
          .then(() => (held.resolve(), done.promise)),
      );
      await held.promise;
      for (let id = 1; id <= 5; id++) void leave(id);
      const staying = call('/50');
      await until(() => arrived.length === 7);
      leaving.abort();
      await until(() => gone.length === 6);
      await sleep(400);
      done.resolve();
      await holder;
      expect((await staying).status).toBe(200);
      await until(async () => ended.length === 7 && (await ids()).includes(99));
      expect(await ids()).toEqual([0, 50, 98, 99]);
    });
  },
  driversOf('postgres', 'mariadb'),
);
