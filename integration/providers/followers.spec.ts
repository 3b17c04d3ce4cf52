import { expect, test } from '@jest/globals';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import { ExecutionRunner } from 'nest-execution';
import { platforms, serve, standalone } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';

// What the drivers build on. It is not exported, but its keys are the same in every copy of the package.
const FOR_REQUEST = Symbol.for('nest-execution.for-request');
const EXECUTION_INFO = Symbol.for('EXECUTION_INFO (nest-execution)');

const repository = { [FOR_REQUEST]: (request) => ({ request }) };
const REPOSITORY = { provide: 'REPOSITORY', useValue: repository };

test.each(platforms)('whatever is built for a request on %s gets what the singleton has for it', async (platform) => {
  const seen = [];
  const Helper = service('Helper', ['REPOSITORY'], { scope: Scope.TRANSIENT });
  const Resolved = service('Resolved', ['REPOSITORY'], { scope: Scope.REQUEST });
  const Singleton = service('Singleton', ['REPOSITORY']);
  const made = { provide: 'MADE', scope: Scope.REQUEST, inject: ['REPOSITORY'], useFactory: (it) => it };

  @Injectable({ scope: Scope.REQUEST })
  class Middleware {
    @Inject('REPOSITORY') property;
    constructor(
      @Inject('REPOSITORY') readonly parameter,
      @Inject(Helper) readonly helper,
    ) {}
    use(_request, _response, next) {
      seen.push([this.property, this.parameter, this.helper.dependencies[0]]);
      next();
    }
  }

  const infos = [];
  const tokens = ['REPOSITORY', 'MADE', Helper, ModuleRef, EXECUTION_INFO, Singleton];
  const Routes = controller(tokens, async (own, made, helper, moduleRef, info, singleton) => {
    seen.at(-1).push(own, made, helper.dependencies[0], (await moduleRef.resolve(Resolved)).dependencies[0]);
    infos.push(info.request);
    return singleton.dependencies[0] === repository;
  });

  @Module({ controllers: [Routes], providers: [REPOSITORY, Helper, Resolved, Singleton, made] })
  class App {
    configure(consumer) {
      consumer.apply(Middleware).forRoutes(Routes);
    }
  }

  const { call } = await serve(App, { platform });
  expect([String((await call('/')).body), String((await call('/')).body)]).toEqual(['true', 'true']);
  expect(infos[0]).not.toBe(infos[1]);
  expect(seen.map((all, index) => all.map((it) => it.request === infos[index]))).toEqual([
    Array(7).fill(true),
    Array(7).fill(true),
  ]);
});

test.each(['a plan', "Nest's injector"])(
  'a factory that %s calls gets the singleton, as it may keep it',
  async (way) => {
    const given = [];
    const made = {
      provide: 'MADE',
      scope: Scope.REQUEST,
      inject: ['REPOSITORY'],
      useFactory: (it) => (given.push(it), it),
    };
    const User = service('User', ['MADE']);
    const { app } = await standalone({ providers: [REPOSITORY, made, User] });
    const user = await (way === 'a plan' ? app.get(ExecutionRunner).run(User, (it) => it) : app.resolve(User));
    expect(given).toEqual([repository]);
    expect(user.dependencies).toEqual([{ request: expect.any(Object) }]);
  },
);

test('a durable tree, which requests share, gets the singleton itself', async () => {
  const Helper = service('Helper', ['REPOSITORY'], { scope: Scope.TRANSIENT });
  const Durable = service('Durable', ['REPOSITORY', Helper], { scope: Scope.REQUEST, durable: true });
  const { app } = await standalone({ providers: [REPOSITORY, Helper, Durable] });
  const tenant = ContextIdFactory.create();
  const contextId = { ...ContextIdFactory.create(), getParent: (it) => (it.isTreeDurable ? tenant : contextId) };
  const [own, helper] = (await app.resolve(Durable, contextId)).dependencies;
  expect(own).toBe(repository);
  expect(helper.dependencies[0]).toBe(repository);
});

test('a proxy that binds the methods of a follower is injected as it is, so nothing gets past it', async () => {
  const proxy = new Proxy(repository, { get: (target, key) => target[key]?.bind(target) });
  const User = service('User', ['PROXY'], { scope: Scope.REQUEST });
  const { app } = await standalone({ providers: [{ provide: 'PROXY', useValue: proxy }, REPOSITORY, User] });
  expect(await app.get(ExecutionRunner).run(User, (user) => user.dependencies[0] === proxy)).toBe(true);
  expect((await app.resolve(User)).dependencies[0]).toBe(proxy);
});

test('a mock that answers every key is injected as it is', async () => {
  const mock = new Proxy({}, { has: () => true, get: (_, key) => (key === 'then' ? undefined : () => 'called') });
  const User = service('User', ['MOCK', 'UNIT']);
  const { app } = await standalone({ providers: [{ provide: 'MOCK', useValue: mock }, traced([], 'UNIT'), User] });
  expect(await app.get(ExecutionRunner).run(User, (user) => user.dependencies[0] === mock)).toBe(true);
});
