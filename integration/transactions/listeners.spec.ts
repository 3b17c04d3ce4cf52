import { Controller, Inject, Injectable, Param, Post } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { describe, expect, test } from '@jest/globals';
import { serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { fail, onEachBackend, Store } from './support/backends.js';

onEachBackend(
  ({ moduleFor, ids }) => {
    /** Serves a handler that inserts the row 1 and emits an event, and does not wait for `listen`. */
    async function emitTo(listen, path, options) {
      const finished = deferred();
      @Injectable()
      class Listener {
        @Inject(Store) store;
        @OnEvent('created') async onCreated() {
          await listen(this.store).finally(finished.resolve);
        }
      }
      @Controller()
      class Routes {
        @Inject(Store) store;
        @Inject(EventEmitter2) events;
        @Post(':ends') async create(@Param('ends') ends) {
          await this.store.insert(1);
          this.events.emit('created');
          await sleep(20);
          if (ends === 'badly') fail();
        }
      }
      const metadata = { imports: [EventEmitterModule.forRoot()], controllers: [Routes], providers: [Listener] };
      const { call, logs } = await serve(moduleFor(options, metadata));
      return { status: (await call(path, { method: 'POST' })).status, finished: finished.promise, logs };
    }

    describe.each([{}, { always: true }])('a listener that nobody awaits, with %j', (options) => {
      test('does not keep the reply waiting while it has only read', async () => {
        const mail = deferred();
        let rows;
        const listen = ({ sql }) => sql('SELECT id FROM item').then((found) => ((rows = found), mail.promise));
        const { status, finished, logs } = await emitTo(listen, '/well', options);
        mail.resolve();
        await finished;
        expect({ status, rows, stored: await ids(), ...logs }).toEqual({
          status: 201,
          rows: [{ id: 1 }],
          stored: [1],
          errors: [],
          warnings: [],
        });
      });

      test('is waited for once it has written', async () => {
        const listen = ({ insert }) => insert(2).then(() => sleep(100).then(() => insert(3)));
        const { status } = await emitTo(listen, '/well', options);
        expect({ status, stored: await ids() }).toEqual({ status: 201, stored: [1, 2, 3] });
      });

      test.each([
        ['/well', 201, [1, 2]],
        ['/badly', 500, []],
      ])('writes after the reply to %s only if that has committed', async (path, expected, stored) => {
        const replied = deferred();
        const listen = ({ insert }) => replied.promise.then(() => insert(2));
        const { status, finished } = await emitTo(listen, path, options);
        replied.resolve();
        await finished;
        await until(async () => (await ids()).length === stored.length);
        expect({ status, stored: await ids() }).toEqual({ status: expected, stored });
      });
    });
  },
  ({ isLibrary }) => !isLibrary,
);
