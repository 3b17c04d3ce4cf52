import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { ExecutionRunner, InjectLive, InvalidProviderError, InvalidUsageError } from 'nest-execution';
import 'nest-execution/testing';
import { closeAfterTest, listen } from '../support/app.js';

@Injectable()
class Greeter {
  @Inject('USER') user;
}

@Injectable()
class LiveGreeter {
  @InjectLive('USER') user;
}

@Controller()
class Routes {
  @Inject(Greeter) greeter;
  @Inject(LiveGreeter) live;

  @Get() greet() {
    return [this.greeter.user.name, this.live.user.name];
  }
}

function builderWith(provider) {
  @Module({
    controllers: [Routes],
    providers: [Greeter, LiveGreeter, { provide: 'PREFIX', useValue: 'dear' }, { provide: 'USER', ...provider }],
  })
  class UserModule {}
  return Test.createTestingModule({ imports: [UserModule] }).overrideProvider('USER');
}

async function start(builder) {
  const module = await builder.compile();
  const { call } = await listen(closeAfterTest(module.createNestApplication({ forceCloseConnections: true })));
  return { module, greet: async (init) => (await call('/', init)).body };
}

const original = { inject: ['MISSING'], useExecution: () => Promise.reject(new Error('The original ran.')) };

class Stub {
  name = 'stub';
}

describe.each([
  ['useValue', (by) => by.useValue(new Stub())],
  ['useFactory', (by) => by.useFactory({ inject: ['PREFIX'], factory: (prefix) => prefix && new Stub() })],
  ['useClass', (by) => by.useClass(Stub)],
])('%s in place of an execution provider', (_, override) => {
  test('serves requests without the original or its dependencies', async () => {
    const { greet } = await start(override(builderWith(original)));
    expect(await greet()).toEqual(['stub', 'stub']);
  });

  test('makes its dependents singletons, which get() can reach', async () => {
    const { module } = await start(override(builderWith(original)));
    expect(module.get(Greeter).user).toBeInstanceOf(Stub);
  });
});

describe('useExecution', () => {
  test.each([
    ['an execution provider', original],
    ['a value', { useValue: new Stub() }],
    ['a promised value', { useValue: Promise.resolve(new Stub()) }],
    ['a class', { useClass: Stub }],
    ['a transient class', { useClass: Stub, scope: Scope.TRANSIENT }],
    ['a factory', { useFactory: () => new Stub() }],
    ['a durable factory', { useFactory: () => new Stub(), scope: Scope.REQUEST, durable: true }],
    ['an alias', { useExisting: 'PREFIX' }],
  ])('wraps each request in place of %s', async (_, provider) => {
    const events = [];
    const { greet } = await start(
      builderWith(provider).useExecution(async (next) => {
        events.push(await next({ name: `user ${events.length}` }));
      }),
    );
    const replies = [await greet(), await greet()];
    expect(replies).toEqual([
      ['user 0', 'user 0'],
      ['user 1', 'user 1'],
    ]);
    expect(events).toEqual(replies);
  });

  test('injects from the module of the provider that it replaces', async () => {
    const lend = (next, prefix, request) => next({ name: `${prefix} ${request.headers['x-user']}` });
    const { greet } = await start(builderWith(original).useExecution(lend, { inject: ['PREFIX', REQUEST] }));
    expect(await greet({ headers: { 'x-user': 'admin' } })).toEqual(['dear admin', 'dear admin']);
  });

  test('works in a module that has no router', async () => {
    const builder = builderWith(original).useExecution((next) => next({ name: 'job' }));
    const module = closeAfterTest(await builder.compile());
    expect(await module.get(ExecutionRunner).run(Greeter, ({ user }) => user.name)).toBe('job');
  });

  test('gives way to a later override', async () => {
    const builder = builderWith(original).useExecution((next) => next({ name: 'first' }));
    const { greet } = await start(builder.overrideProvider('USER').useValue(new Stub()));
    expect(await greet()).toEqual(['stub', 'stub']);
  });

  test.each([
    ['no function', [{ name: 'value' }]],
    ['a hole in inject', [(next) => next(1), { inject: [undefined] }]],
  ])('with %s fails at compile()', async (_, args) => {
    const builder = builderWith(original).useExecution(...args);
    await expect(builder.compile()).rejects.toThrow(InvalidProviderError);
  });

  test.each([[['PREFIX']], [{ injects: [] }], [null]])('refuses the options %j', (options) => {
    expect(() => builderWith(original).useExecution((next) => next(1), options)).toThrow(InvalidUsageError);
  });
});
