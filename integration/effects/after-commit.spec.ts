import { describe, expect, test } from '@jest/globals';
import { Controller, Inject, Injectable, Param, Post, Scope } from '@nestjs/common';
import { CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { InjectLive, RunInExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import * as pg from 'nest-execution/pg';
import { AfterCommit, Transactional, Transactions } from 'nest-execution/transactions';
import { serve, standalone } from '../support/app.js';
import { deferred, until } from '../support/timing.js';
import { boom, fail, failureOf, ignore, onEachBackend, Store } from '../transactions/support/backends.js';

class Paid {
  constructor(readonly id) {}
}

/** A provider whose method `handle` calls `listen`. The decorators are given from the top down. */
function listener(listen, { method = [], type = [], scope, inject = Store } = {}) {
  @Injectable({ scope })
  class Listener {
    handle(event) {
      return listen(event, this.dependency);
    }
  }
  if (inject) (typeof inject === 'object' ? inject.with : Inject(inject))(Listener.prototype, 'dependency');
  const descriptor = Object.getOwnPropertyDescriptor(Listener.prototype, 'handle');
  Object.defineProperty(
    Listener.prototype,
    'handle',
    Reflect.decorate(method, Listener.prototype, 'handle', descriptor),
  );
  return Reflect.decorate(type, Listener);
}

const onPaid = () => OnEvent('paid', { suppressErrors: false });
const plain = () => ({ method: [AfterCommit(), onPaid()] });
const buses = () => [EventEmitterModule.forRoot(), CqrsModule.forRoot()];

const FORMS = {
  'above @OnEvent': plain,
  'below @OnEvent': () => ({ method: [onPaid(), AfterCommit()] }),
  'on a listener that injects nothing': () => ({ ...plain(), inject: null }),
  'on a request-scoped listener': () => ({ ...plain(), scope: Scope.REQUEST }),
  'on a request-scoped listener that injects nothing': () => ({ ...plain(), scope: Scope.REQUEST, inject: null }),
  'below REQUIRES_NEW': () => ({ method: [onPaid(), Transactional({ propagation: 'REQUIRES_NEW' }), AfterCommit()] }),
  'above REQUIRES_NEW': () => ({ method: [AfterCommit(), Transactional({ propagation: 'REQUIRES_NEW' }), onPaid()] }),
  'beside @RunInExecution': () => ({ method: [onPaid(), RunInExecution(), AfterCommit()] }),
  'on the handle() of an event handler': () => ({ method: [AfterCommit()], type: [EventsHandler(Paid)] }),
  'above @EventsHandler': () => ({ type: [AfterCommit(), EventsHandler(Paid)] }),
  'below @EventsHandler': () => ({ type: [EventsHandler(Paid), AfterCommit()] }),
  'on a request-scoped event handler': () => ({ type: [AfterCommit(), EventsHandler(Paid, { scope: Scope.REQUEST })] }),
};

onEachBackend(
  ({ moduleFor, ids, start, kind, name, database }) => {
    async function listening(listen, form = plain(), options = {}, providers = []) {
      const started = await start(options, { imports: buses(), providers: [listener(listen, form), ...providers] });
      return { ...started, emit: (id) => started.app.get(EventEmitter2).emitAsync('paid', new Paid(id)) };
    }

    // How a listener is declared has nothing to do with the driver.
    const forms = Object.keys(FORMS).slice(0, name === 'pg' ? undefined : 1);
    test.each(forms)('@AfterCommit() %s runs between commit and reply', async (form) => {
      @Controller()
      class Routes {
        @Inject(Store) store;
        @Inject(EventEmitter2) events;
        @Inject(EventBus) bus;
        @Post(':id') async pay(@Param('id') id) {
          await this.events.emitAsync('paid', new Paid(id));
          this.bus.publish(new Paid(id));
          await this.store.insert(Number(id));
          if (id === '1') fail();
        }
      }
      const seen = [];
      // That decorator opens a context of its own, inside the request's.
      const context = () => (form.includes('RunInExecution') ? RequestContext.parent : RequestContext);
      const listen = async ({ id }) => seen.push({ id, request: context().id, stored: await ids() });
      const imports = [...buses(), RequestContextModule.forRoot()];
      const { call } = await serve(
        moduleFor({}, { imports, controllers: [Routes], providers: [listener(listen, FORMS[form]())] }),
      );
      const pay = async (id) =>
        (await call(`/${id}`, { method: 'POST', headers: { 'x-request-id': `r${id}` } })).status;
      expect([await pay(1), await pay(2)]).toEqual([500, 201]);
      expect(seen).toEqual([{ id: '2', request: 'r2', stored: [2] }]);
    });

    describe('a listener with @AfterCommit()', () => {
      test('hears the events in order, without those of a savepoint that rolled back', async () => {
        const heard = [];
        const { tx, emit, insert } = await listening(({ id }) => heard.push(id));
        await tx.run(async () => {
          await insert(1);
          await emit(1);
          await tx.run({ propagation: 'NESTED' }, () => emit(2).then(fail)).catch(ignore);
          await tx.run({ propagation: 'NESTED' }, () => emit(3));
          expect(heard).toEqual([]);
        });
        expect(heard).toEqual([1, 3]);
      });

      test('writes in a transaction of its own, whose failure is logged and stops no other listener', async () => {
        const listen = ({ id }, { insert }) => insert(id).then(() => id === 2 && fail());
        const { tx, emit, insert, logs } = await listening(listen);
        await tx.run(() => Promise.all([insert(1), emit(2), emit(3)]));
        expect(await ids()).toEqual([1, 3]);
        expect(logs.errors).toEqual([expect.stringContaining('boom')]);
      });

      test.each([{}, { always: true }])(
        'runs at once without a transaction, with its result or error (%j)',
        async (options) => {
          const { emit } = await listening(({ id }) => (id === 1 ? 'result' : fail()), plain(), options);
          expect(await emit(1)).toEqual(['result']);
          expect(await failureOf(emit(2))).toBe(boom);
        },
      );

      test('hears an event that comes late only if the transaction has committed', async () => {
        const heard = [];
        const { tx, emit, insert } = await listening(({ id }) => heard.push(id));
        const ended = deferred();
        const late = [];
        const work = (id) => insert(id).then(() => void late.push(ended.promise.then(() => emit(id))));
        await tx.run(() => work(1).then(fail)).catch(ignore);
        await tx.run(() => work(2));
        ended.resolve();
        await Promise.all(late);
        expect(heard).toEqual([2]);
      });

      test('has its own providers open while it runs', async () => {
        const steps = [];
        const useExecution = async (next) => (steps.push('open'), await next({ steps }), void steps.push('close'));
        const form = { ...plain(), inject: { with: InjectLive('UNIT') } };
        const { tx, emit } = await listening((_, unit) => unit.steps.push('listen'), form, {}, [
          { provide: 'UNIT', useExecution },
        ]);
        await tx.run(() => emit(1).then(() => steps.push('emitted')));
        expect(steps).toEqual(['emitted', 'open', 'listen', 'close']);
      });

      if (kind === 'postgres')
        test('waits for the transaction of every data source', async () => {
          const heard = [];
          const other = pg.TransactionalModule.forRoot({
            dataSource: 'other',
            pool: { connectionString: database.url },
          });
          const { app, tx } = await start(
            {},
            { imports: [...buses(), other], providers: [listener(({ id }) => heard.push(id), plain())] },
          );
          const inner = (id) => tx.run({ dataSource: 'other' }, () => app.get(EventEmitter2).emitAsync('paid', { id }));
          await tx.run(() => inner(1).then(fail)).catch(ignore);
          await tx.run(() => inner(2).then(() => expect(heard).toEqual([])));
          expect(heard).toEqual([2]);
        });
    });

    test('@AfterCommit() on a class leaves alone the other handlers that inherit the same handle()', async () => {
      const heard = [];
      class Base {
        handle() {
          heard.push(this.constructor.name);
        }
      }
      @AfterCommit()
      @EventsHandler(Paid)
      class Later extends Base {}
      @EventsHandler(Paid)
      class AtOnce extends Base {}
      const { app } = await start({}, { imports: buses(), providers: [Later, AtOnce] });
      await app.get(Transactions).run(async () => {
        app.get(EventBus).publish(new Paid(1));
        await until(() => heard.length > 0);
        heard.push('end');
      });
      expect(heard).toEqual(['AtOnce', 'end', 'Later']);
    });
  },
  ({ isLibrary, kind }) => !isLibrary && kind !== 'sqlite',
);

describe('@AfterCommit()', () => {
  test.each([Scope.DEFAULT, Scope.REQUEST])(
    'runs a listener at once in an application without transactions',
    async (scope) => {
      const providers = [listener(({ id }) => id, { ...plain(), inject: null, scope })];
      const { app } = await standalone({ imports: buses(), providers });
      expect(await app.get(EventEmitter2).emitAsync('paid', { id: 7 })).toEqual([7]);
    },
  );

  test('stops the start-up when it is on a method that no bus calls', async () => {
    const providers = [listener(ignore, { method: [AfterCommit()], inject: null })];
    await expect(standalone({ providers })).rejects.toThrow(
      /Listener\.handle: it is neither[^]*transactions\.onCommit/,
    );
  });

  test('is refused on a class without handle(), a property and a static method', () => {
    class Mailer {
      static send() {}
    }
    expect(() => AfterCommit()(Mailer)).toThrow('cannot go on Mailer.handle');
    expect(() => AfterCommit()(Mailer.prototype, 'field')).toThrow('cannot go on Mailer.field');
    expect(() => AfterCommit()(Mailer, 'send', { value: Mailer.send })).toThrow('cannot go on Mailer.send');
  });
});
