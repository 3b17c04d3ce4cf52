import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler, QueryBus, QueryHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { InjectLive } from 'nest-execution';
import { RequestContext } from 'nest-execution/context';
import { serve } from '../support/app.js';
import { traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';
import { context, contextModule, look } from './support.js';

const nothing = () => {};

describe.each([
  ['a listener', nothing, EventEmitter2, 'emit'],
  ['a command', CommandHandler, CommandBus, 'execute'],
  ['a query', QueryHandler, QueryBus, 'execute'],
  ['an event handler', EventsHandler, EventBus, 'publish'],
])('the context of %s', (_, Handles, Bus, method) => {
  /** `route` is the body of `GET /`. It gets `send`, which resolves with what the handler saw. */
  async function start(Injects, route) {
    class Message {
      readonly seen = deferred();
    }

    @Injectable()
    class Handler {
      @OnEvent('message')
      async handle({ seen }) {
        await sleep(5);
        const saw = look();
        if (RequestContext.isActive()) RequestContext.set('answer', `for ${saw.id}`);
        seen.resolve(saw);
      }

      execute(message) {
        return this.handle(message);
      }
    }
    Handles(Message)?.(Handler);
    Injects('A')?.(Handler.prototype, 'a');

    function send() {
      const message = new Message();
      app.get(Bus)[method](...(Bus === EventEmitter2 ? ['message', message] : [message]));
      return message.seen.promise;
    }

    @Controller()
    class Caller {
      @Get()
      get() {
        return route(send);
      }
    }
    const { module, hooks } = contextModule();
    const { app, call } = await serve({
      imports: [module, EventEmitterModule.forRoot(), CqrsModule.forRoot()],
      controllers: [Caller],
      providers: [Handler, traced([], 'A')],
    });
    const get = async (id) => (await call('/', { headers: { 'x-request-id': id, 'x-user-id': id } })).body;
    return { get, send, hooks };
  }

  it.each([
    ['no provider', nothing],
    ['a live handle', InjectLive],
    ['an execution provider', Inject],
  ])("with %s is its caller's, and runs no hook again", async (_, Injects) => {
    const { get, hooks } = await start(Injects, async (send) => [await send(), RequestContext.get('answer')]);
    const ids = Array.from({ length: 10 }, (_, index) => `request-${index}`);
    expect(await Promise.all(ids.map(get))).toEqual(ids.map((id) => [context('http', id, { user: id }), `for ${id}`]));
    await until(() => hooks.teardown.length >= ids.length);
    expect([hooks.setup.sort(), hooks.teardown.sort()]).toEqual([ids, ids]);
  });

  it("is a new one, with the caller's as its parent, once the caller has ended", async () => {
    const replied = deferred();
    let late;
    const { get } = await start(Inject, (send) => void (late = replied.promise.then(send)));
    await get('caller');
    replied.resolve();
    const seen = await late;
    expect(seen).toEqual(context('standalone', seen.id, { parent: 'caller' }));
  });

  it('is a new one where nothing has called it, unless it reaches no provider', async () => {
    const seen = await (await start(Inject, nothing)).send();
    expect(seen).toEqual(context('standalone', seen.id));
    expect(await (await start(nothing, nothing)).send()).toEqual({});
  });
});
