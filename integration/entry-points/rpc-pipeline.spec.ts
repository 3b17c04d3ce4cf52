import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Catch, Controller, Inject, Injectable, Scope, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import {
  Client,
  ClientProxy,
  Ctx,
  EventPattern,
  MessagePattern,
  NestMicroservice,
  Payload,
  RpcException,
  Server,
  TcpContext,
  Transport,
} from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { EXECUTION_CONTEXT, EXECUTION_SIGNAL, ExecutionModule, InjectLive, UseExecution } from 'nest-execution';
import { concat, EMPTY, interval, lastValueFrom, Observable, of, tap, throwError, toArray } from 'rxjs';
import { closeAfterTest } from '../support/app.js';
import { traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';
import { clientOf, INTERNAL_ERROR, microservice, overTcp, tcp } from './rpc.support.js';

const ask = (client, pattern = 'ask', payload = {}) => lastValueFrom(client.send(pattern, payload));

/** A controller whose handler of 'ask' calls `handle` with what `tokens` inject. */
function asked(tokens, handle, ...decorators) {
  class AskController {
    constructor(...dependencies) {
      this.dependencies = dependencies;
    }

    @MessagePattern('ask')
    ask() {
      return handle(...this.dependencies);
    }
  }
  tokens.forEach((token, index) => Inject(token)(AskController, undefined, index));
  for (const decorate of [Controller(), ...decorators]) decorate(AskController);
  return AskController;
}

/** The class of what `REQUEST` injects on Nest's own path, which Nest does not export. */
async function classOfStockRequest() {
  let type;
  const controllers = [asked([REQUEST], (request) => (type = request.constructor).name)];
  await ask((await overTcp({ controllers })).client);
  return type;
}

const scoped = { provide: 'SCOPED', scope: Scope.REQUEST, useFactory: () => ({}) };
const failsToClose = {
  provide: 'CLOSING',
  useExecution: (next) => next({}).then(() => Promise.reject(new Error('secret'))),
};

describe('a message handler', () => {
  it('opens providers after guards and pipes, and closes them before interceptors see the result', async () => {
    const log = [];
    const guard = { canActivate: (context) => log.push('guard') && context.switchToRpc().getData().allowed };
    const interceptor = { intercept: (_context, next) => next.handle().pipe(tap(() => log.push('interceptor'))) };
    const pipe = { transform: (value) => log.push('pipe') && value * 2 };

    @Controller()
    @UseGuards(guard)
    @UseInterceptors(interceptor)
    class DoubleController {
      constructor(@Inject('A') readonly a) {}

      @MessagePattern('ask')
      double(@Payload('n', pipe) n) {
        return n;
      }
    }
    const { client } = await overTcp({ controllers: [DoubleController], providers: [traced(log, 'A')] });
    expect(await ask(client, 'ask', { allowed: true, n: 2 })).toBe(4);
    expect(log.splice(0)).toEqual(['guard', 'pipe', 'open A', 'close A', 'interceptor']);
    await expect(ask(client)).rejects.toEqual({ status: 'error', message: 'Forbidden resource' });
    expect(log).toEqual(['guard']);
  });

  it.each([
    ['injected', (token) => token],
    ['behind a live handle', (token) => InjectLive(token)],
  ])("gives Nest's own request and context to a provider that is %s", async (_how, wrap) => {
    let seen;
    const provider = {
      provide: 'A',
      inject: [REQUEST, EXECUTION_CONTEXT],
      useExecution: (next, request, context) => next((seen = { request, context })),
    };
    const user = { provide: 'USER', inject: [wrap('A')], useFactory: (a) => ({ a }) };
    const controller = asked(['USER'], () => 'ok');
    const { client } = await overTcp({ controllers: [controller], providers: [provider, user] });
    await ask(client, 'ask', { n: 1 });
    const { request, context } = seen;
    expect(request.constructor.name).toBe('RequestContextHost');
    expect(request).toBeInstanceOf(await classOfStockRequest());
    expect([request.getPattern(), request.getData()]).toEqual(['ask', { n: 1 }]);
    expect(request.getContext()).toBeInstanceOf(TcpContext);
    expect([context.getType(), context.getClass(), context.getHandler()]).toEqual([
      'rpc',
      controller,
      controller.prototype.ask,
    ]);
  });

  it('shares request-scoped instances with ModuleRef.resolve', async () => {
    const handle = async (_a, own, request, moduleRef) =>
      own === (await moduleRef.resolve('SCOPED', ContextIdFactory.getByRequest(request)));
    const controllers = [asked(['A', 'SCOPED', REQUEST, ModuleRef], handle)];
    const { client } = await overTcp({ controllers, providers: [traced([], 'A'), scoped] });
    expect(await ask(client)).toBe(true);
  });

  it("shares a durable provider between one tenant's messages, and gives it the strategy's payload", async () => {
    const tenants = { a: ContextIdFactory.create(), b: ContextIdFactory.create() };
    ContextIdFactory.apply({
      attach: (contextId, { data }) => ({
        resolve: ({ isTreeDurable }) => (isTreeDurable ? tenants[data] : contextId),
        payload: { tenant: data },
      }),
    });
    closeAfterTest({ close: () => ContextIdFactory.apply(undefined) });
    const useFactory = ({ tenant }) => ({ tenant, calls: 0 });
    const durable = { provide: 'DURABLE', scope: Scope.REQUEST, durable: true, inject: [REQUEST], useFactory };
    const controllers = [asked(['A', 'DURABLE'], (_a, own) => `${own.tenant}${++own.calls}`)];
    const { client } = await overTcp({ controllers, providers: [traced([], 'A'), durable] });
    const replies = [];
    for (const tenant of 'aba') replies.push(await ask(client, 'ask', tenant));
    expect(replies).toEqual(['a1', 'b1', 'a2']);
  });

  it('opens what `always` and @UseExecution name', async () => {
    const log = [];
    const { client } = await overTcp({
      imports: [ExecutionModule.forRoot({ always: ['A'] })],
      controllers: [asked([], () => 'ok', UseExecution('B'))],
      providers: [traced(log, 'A'), traced(log, 'B')],
    });
    await ask(client);
    expect(log).toEqual(['open A', 'open B', 'close B', 'close A']);
  });

  it.each([Scope.DEFAULT, Scope.REQUEST])('runs a global guard of scope %d inside its providers', async (scope) => {
    const log = [];

    @Injectable()
    class Guard {
      constructor(@Inject('A') private readonly a) {}

      canActivate() {
        return log.push(`guard with ${this.a.name}`) > 0;
      }
    }
    const providers = [traced(log, 'A'), { provide: APP_GUARD, useClass: Guard, scope }];
    const { client } = await overTcp({ controllers: [asked([], () => log.push('handler'))], providers });
    await ask(client);
    expect(log).toEqual(['open A', 'guard with A', 'handler', 'close A']);
  });

  it("stays on Nest's own path if it reaches no provider", async () => {
    const stackOf = (tokens) => ({
      controllers: [asked(tokens, () => new Error().stack)],
      providers: [traced([], 'A')],
    });
    expect(await ask((await overTcp(stackOf(['A']))).client)).toContain('packages/core');
    expect(await ask((await overTcp(stackOf([]))).client)).not.toContain('packages/core');
  });

  it('finds its @Client() on each instance', async () => {
    @Controller()
    class RelayController {
      @Client({ transport: Transport.TCP, options: { host: '127.0.0.1' } }) other;

      constructor(@Inject('A') readonly a) {}

      @MessagePattern('ask')
      ask() {
        return this.other instanceof ClientProxy;
      }
    }
    const { client } = await overTcp({ controllers: [RelayController], providers: [traced([], 'A')] });
    expect(await ask(client)).toBe(true);
  });

  it('works in a testing module', async () => {
    const metadata = { controllers: [asked(['A'], (a) => a.name)], providers: [traced([], 'A')] };
    const transport = await tcp();
    const module = await Test.createTestingModule(metadata).compile();
    await closeAfterTest(module.createNestMicroservice(transport)).listen();
    expect(await ask(await clientOf(transport))).toBe('A');
  });

  it('shares no scope between messages that a custom transport gives the same payload and context', async () => {
    class DirectServer extends Server {
      listen(ready) {
        ready();
      }

      close() {}
    }
    const strategy = new DirectServer();
    const controllers = [asked(['A', 'SCOPED'], (_a, own) => own)];
    await microservice({ controllers, providers: [traced([], 'A'), scoped] }, { strategy });
    const same = Object.freeze({});
    const [first, second] = await Promise.all([1, 2].map(() => strategy.getHandlerByPattern('ask')(same, same)));
    expect(first).toEqual({});
    expect(first).not.toBe(second);
  });

  const hasPreRequestHooks = 'registerPreRequestHook' in NestMicroservice.prototype;
  (hasPreRequestHooks ? it : it.skip)('runs inside pre-request hooks (needs Nest 12)', async () => {
    const storage = new AsyncLocalStorage();
    const hook = (context, next) =>
      new Observable((subscriber) => {
        setTimeout(() => storage.run(context.switchToRpc().getData(), () => next().subscribe(subscriber)), 5);
      });
    const controllers = [asked(['A', REQUEST], (_a, request) => [storage.getStore(), request.getData()])];
    const { client } = await overTcp({ controllers, providers: [traced([], 'A')] }, (app) =>
      app.registerPreRequestHook(hook),
    );
    expect(await Promise.all([ask(client, 'ask', 1), ask(client, 'ask', 2)])).toEqual([
      [1, 1],
      [2, 2],
    ]);
  });
});

describe('an exception filter', () => {
  async function failWith(answer, { global = false, token = 'A', handle } = {}) {
    const log = [];

    @Catch()
    class Filter {
      constructor(
        @Inject(token) readonly lent,
        @Inject('SCOPED') readonly own,
        @Inject(REQUEST) readonly request,
      ) {}

      catch(error) {
        return answer(error, this);
      }
    }
    const fail = (_a, own) => {
      own.mark = 'from the handler';
      throw new Error('secret');
    };
    const controller = handle
      ? asked([], handle)
      : asked(['A', 'SCOPED'], fail, ...(global ? [] : [UseFilters(Filter)]));
    const globals = global ? [{ provide: APP_FILTER, useClass: Filter }] : [];
    const providers = [traced(log, 'A'), scoped, failsToClose, ...globals];
    const { client, logs } = await overTcp({ controllers: [controller], providers });
    return { log, logs, outcome: await ask(client).catch((error) => ({ error })) };
  }

  it.each([false, true])("has its own execution in the failed message's request scope (global: %s)", async (global) => {
    const { log, outcome } = await failWith((_error, { own }) => throwError(() => own.mark), { global });
    expect(outcome).toEqual({ error: 'from the handler' });
    expect(log).toEqual(['open A', 'fail A', 'open A', 'close A']);
  });

  it('gets the request of a handler that reaches no provider, also for the error of a stream', async () => {
    const handle = () => throwError(() => new Error('secret'));
    const { outcome } = await failWith((_error, { request }) => of(request.getPattern()), { global: true, handle });
    expect(outcome).toBe('ask');
  });

  it.each([
    ['returns nothing', () => undefined, 'A'],
    ['throws', (error) => Promise.reject(error), 'A'],
    ['has a provider that fails to close', () => of('recovered'), 'CLOSING'],
  ])('leaves the caller with a masked error if it %s', async (_what, answer, token) => {
    const { outcome, logs } = await failWith(answer, { token });
    expect(outcome).toEqual({ error: INTERNAL_ERROR });
    expect(logs.errors).toEqual([expect.stringContaining('secret')]);
  });

  it("is not needed for a provider's RpcException", async () => {
    const providers = [{ provide: 'A', useExecution: () => Promise.reject(new RpcException({ code: 'BUSY' })) }];
    const { client } = await overTcp({ controllers: [asked(['A'], () => 'ok')], providers });
    await expect(ask(client)).rejects.toEqual({ code: 'BUSY' });
  });
});

describe.each([
  ['without interceptors', []],
  ['behind an interceptor', [UseInterceptors({ intercept: (_context, next) => next.handle() })]],
])('a streamed reply %s', (_name, decorators) => {
  it('sends values while the providers are open, and the one that comes with its end after they close', async () => {
    const log = [];
    const rest = deferred();
    const slow = { provide: 'SLOW', inject: ['A'], useExecution: (next) => next({}).finally(() => sleep(30)) };
    const controllers = [asked(['SLOW'], () => concat(of(1), rest.promise), ...decorators)];
    const { client } = await overTcp({ controllers, providers: [traced(log, 'A'), slow] });
    const note = (value) => log.push(value) && rest.resolve(2);
    await lastValueFrom(client.send('ask', {}).pipe(tap(note)));
    expect(log).toEqual(['open A', 1, 'close A', 2]);
  });

  it('ends with an error, and without its last value, if a provider fails to close', async () => {
    const seen = [];
    const stream = () => concat(of(1), sleep(30, 2));
    const { client } = await overTcp({
      controllers: [asked(['CLOSING'], stream, ...decorators)],
      providers: [failsToClose],
    });
    const reply = lastValueFrom(client.send('ask', {}).pipe(tap((value) => seen.push(value))));
    await expect(reply).rejects.toEqual(INTERNAL_ERROR);
    expect(seen).toEqual([1]);
  });

  it('may be empty', async () => {
    const log = [];
    const controllers = [asked(['A'], () => EMPTY, ...decorators)];
    const { client } = await overTcp({ controllers, providers: [traced(log, 'A')] });
    expect(await lastValueFrom(client.send('ask', {}).pipe(toArray()))).toEqual([]);
    expect(log).toEqual(['open A', 'close A']);
  });

  it('fails its providers when the caller disconnects', async () => {
    const log = [];
    const controllers = [asked(['A'], () => interval(5), ...decorators)];
    const { client } = await overTcp({ controllers, providers: [traced(log, 'A')] });
    client.send('ask', {}).subscribe({ next: () => client.close(), error() {} });
    await until(() => log.length === 2);
    expect(log).toEqual(['open A', 'fail A']);
  });
});

describe('a caller that disconnects', () => {
  it('fires the signal of each of its requests, whose handlers still finish', async () => {
    const log = [];
    const handle = (_a, signal) => new Promise((resolve) => signal.addEventListener('abort', () => resolve('left')));
    const controllers = [asked(['A', EXECUTION_SIGNAL], handle)];
    const { client } = await overTcp({ controllers, providers: [traced(log, 'A')] });
    for (let count = 0; count < 20; count++) client.send('ask', {}).subscribe({ error() {} });
    await until(() => log.length === 20);
    await client.close();
    await until(() => log.length === 40);
    expect(log.slice(20)).toEqual(Array(20).fill('close A'));
  });

  it('does not fire the signal of its events', async () => {
    const aborted = deferred();

    @Controller()
    class EventsController {
      constructor(@Inject(EXECUTION_SIGNAL) private readonly signal) {}

      @EventPattern('sent')
      async handle(@Ctx() context) {
        const socket = context.getSocketRef().netSocket;
        await until(() => socket.closed);
        aborted.resolve(await sleep(10).then(() => this.signal.aborted));
      }
    }
    const { client } = await overTcp({ controllers: [EventsController] });
    await lastValueFrom(client.emit('sent', {}), { defaultValue: undefined });
    await client.close();
    expect(await aborted.promise).toBe(false);
  });
});

it('gives each handler of one event its own execution, in one request scope', async () => {
  const log = [];
  const seen = [];
  function listener(tokens, fails = false) {
    class Listener {
      constructor(...dependencies) {
        this.own = dependencies[0];
      }

      @EventPattern('created')
      async handle(payload) {
        seen.push({ payload, own: this.own });
        if (fails) throw new Error('failed');
        await sleep(10);
      }
    }
    tokens.forEach((token, index) => Inject(token)(Listener, undefined, index));
    Controller()(Listener);
    return Listener;
  }
  const controllers = [listener(['SCOPED', 'A'], true), listener([]), listener(['SCOPED']), listener(['SCOPED', 'A'])];
  const { client } = await overTcp({ controllers, providers: [traced(log, 'A'), scoped] });
  client.emit('created', 7);
  await until(() => log.length === 4);
  expect(log.sort()).toEqual(['close A', 'fail A', 'open A', 'open A']);
  expect(seen.map(({ payload }) => payload)).toEqual([7, 7, 7, 7]);
  expect(new Set(seen.map(({ own }) => own))).toEqual(new Set([{}, undefined]));
});
