import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Optional, Req, Scope, UseFilters, UseGuards } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, MetadataScanner, REQUEST } from '@nestjs/core';
import { EventEmitterModule } from '@nestjs/event-emitter';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import { ScheduleModule } from '@nestjs/schedule';
import jwt from 'jsonwebtoken';
import { ExecutionRunner, InjectLive } from 'nest-execution';
import { inspect } from 'node:util';
import passportJwt from 'passport-jwt';
import { platforms, serve, standalone } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';
import { deferred, sleep } from '../support/timing.js';

const user = {
  provide: 'USER',
  inject: [REQUEST],
  useExecution: (next, request) => next({ name: request.headers.name }),
};

describe.each(platforms)('live handles on %s', (platform) => {
  it("builds a singleton once, runs its hooks, and shows it each overlapping request's value", async () => {
    const log = [];
    @Injectable()
    class Greeter {
      @InjectLive('USER') byProperty;
      constructor(@InjectLive('USER') readonly byParameter) {
        log.push('built');
      }
      onModuleInit() {
        log.push('init');
      }
    }
    const factory = { provide: 'MADE', inject: [InjectLive('USER')], useFactory: (handle) => ({ handle }) };
    const handle = async (greeter, made) => {
      await sleep(Math.random() * 20);
      return [greeter.byParameter.name, greeter.byProperty.name, made.handle.name];
    };
    const { call } = await serve(
      { providers: [user, Greeter, factory], controllers: [controller([Greeter, 'MADE'], handle)] },
      { platform },
    );

    const names = Array.from({ length: 300 }, (_, index) => `user${index}`);
    const replies = await Promise.all(names.map((name) => call('/', { headers: { name } })));
    expect(replies.map((reply) => reply.body)).toEqual(names.map((name) => [name, name, name]));
    expect(log).toEqual(['built', 'init']);
  });

  it('opens exactly the providers that a static controller reaches through singletons', async () => {
    const log = [];
    const Deep = service('Deep', [InjectLive('A')]);
    const Middle = service('Middle', [Deep]);
    @Controller('other')
    class Other {
      @Get()
      get() {}
    }
    const providers = [traced(log, 'A'), traced(log, 'B'), Deep, Middle, service('Unreached', [InjectLive('B')])];
    const { call } = await serve({ providers, controllers: [controller([Middle]), Other] }, { platform });
    await call('/other');
    expect(log).toEqual([]);
    await call('/');
    expect(log).toEqual(['open A', 'close A']);
  });

  it('forwards to request-scoped providers and to REQUEST, also from a filter', async () => {
    const Own = service('Own', [], { scope: Scope.REQUEST });
    const Filter = service('Filter', [InjectLive(Own)]);
    Filter.prototype.catch = function (_, host) {
      host.switchToHttp().getResponse().send(this.dependencies[0].name);
    };
    const handle = (own, request) => {
      own.name = request.headers.name;
      throw new Error();
    };
    const controllers = [controller([InjectLive(Own), InjectLive(REQUEST)], handle, UseFilters(Filter))];
    const { call } = await serve({ providers: [Own], controllers }, { platform });
    expect((await call('/', { headers: { name: 'ann' } })).body).toBe('ann');
  });

  it('says that a provider has not opened yet, or is not reached', async () => {
    const leak = {};
    const Holder = service('Holder', [InjectLive('A')], { built: (it) => ([leak.a] = it.dependencies) });
    const Elsewhere = service('Elsewhere', [InjectLive('B')], { built: (it) => ([leak.b] = it.dependencies) });
    const tooEarly = UseGuards({
      canActivate: (context) => !context.switchToHttp().getRequest().headers.early || leak.a.name,
    });
    const providers = [traced([], 'A'), traced([], 'B'), Holder, Elsewhere];
    const { call, logs } = await serve(
      { providers, controllers: [controller([Holder], () => leak.b.name, tooEarly)] },
      { platform },
    );
    await call('/', { headers: { early: 'yes' } });
    await call('/');
    expect(logs.errors).toEqual([
      expect.stringMatching(/A was used before it opened in AppController.get[^]*Inject it/),
      expect.stringMatching(/B is not open in AppController.get[^]*@UseExecution\(B\)/),
    ]);
  });
});

it('authenticates with a Passport strategy that uses a live singleton', async () => {
  const Users = service('Users', [InjectLive('TENANT')]);
  @Injectable()
  class JwtStrategy extends PassportStrategy(passportJwt.Strategy) {
    constructor(@Inject(Users) readonly users) {
      super({ secretOrKey: 'secret', jwtFromRequest: passportJwt.ExtractJwt.fromAuthHeaderAsBearerToken() });
    }
    validate({ sub }) {
      return { sub, tenant: this.users.dependencies[0].id };
    }
  }
  // Passport finds a strategy by name, so only this dependency tells the plan what the guard uses.
  @Injectable()
  class JwtGuard extends AuthGuard('jwt') {
    @Inject(JwtStrategy) strategy;
  }
  @Controller()
  class Me {
    @Get()
    @UseGuards(JwtGuard)
    get(@Req() request) {
      return request.user;
    }
  }
  const tenant = {
    provide: 'TENANT',
    inject: [REQUEST],
    useExecution: (next, request) => next({ id: request.headers.tenant }),
  };
  const { call } = await serve({
    imports: [PassportModule.register({})],
    providers: [tenant, Users, JwtStrategy],
    controllers: [Me],
  });
  const authorization = `Bearer ${jwt.sign({ sub: 'ann' }, 'secret')}`;
  expect((await call('/', { headers: { authorization, tenant: 'acme' } })).body).toEqual({
    sub: 'ann',
    tenant: 'acme',
  });
  expect((await call('/')).status).toBe(401);
});

it('lets a provider read the user of a Passport strategy that shares a singleton with the handler', async () => {
  const Users = service('Users', [InjectLive('USER')]);
  @Injectable()
  class JwtStrategy extends PassportStrategy(passportJwt.Strategy) {
    constructor(@Inject(Users) readonly users) {
      super({ secretOrKey: 'secret', jwtFromRequest: passportJwt.ExtractJwt.fromAuthHeaderAsBearerToken() });
    }
    validate({ sub }) {
      return { sub };
    }
  }
  const current = { provide: 'USER', inject: [REQUEST], useExecution: (next, request) => next(request.user) };
  const controllers = [controller([Users], (users) => users.dependencies[0].sub, UseGuards(AuthGuard('jwt')))];
  const { call } = await serve({ providers: [current, Users, JwtStrategy], controllers });
  const authorization = `Bearer ${jwt.sign({ sub: 'ann' }, 'secret')}`;
  expect((await call('/', { headers: { authorization } })).body).toBe('ann');
});

describe('a handle', () => {
  async function handleOf(useExecution, imports = []) {
    const Holder = service('Holder', [InjectLive('A')]);
    const itself = { provide: 'HANDLE', inject: [InjectLive('A')], useFactory: (handle) => handle };
    const { app } = await standalone({ imports, providers: [{ provide: 'A', useExecution }, Holder, itself] });
    const runner = app.get(ExecutionRunner);
    return { app, handle: app.get(Holder).dependencies[0], run: (callback) => runner.run(Holder, callback) };
  }

  it('works with private fields, accessors and class-valued properties', async () => {
    class Counter {
      type = Counter;
      #count = 0;
      get count() {
        return this.#count;
      }
      set count(value) {
        this.#count = value;
      }
      add() {
        this.#count++;
      }
    }
    const { handle, run } = await handleOf((next) => next(new Counter()));
    await run(() => {
      handle.count = 4;
      handle.add();
      expect([handle.count, handle instanceof Counter, handle.type, 'add' in handle]).toEqual([5, true, Counter, true]);
      expect(Object.keys(handle)).toEqual(['type']);
    });
    expect(await run(() => handle.count)).toBe(0);
  });

  it.each([
    [() => new Map(), (map) => (map.set('a', 1), [map.size, ...map]), [1, ['a', 1]]],
    [() => new Set([1]), (set) => [set.has(1), ...set], [true, 1]],
    [() => [1], (list) => (list.push(2), [list.length, ...list]), [2, 1, 2]],
    [() => Object.freeze({ a: 1 }), (frozen) => ({ ...frozen }), { a: 1 }],
    [() => new Date(0), (date) => JSON.stringify(date), '"1970-01-01T00:00:00.000Z"'],
  ])('works with built-in objects (%#)', async (make, use, expected) => {
    const { handle, run } = await handleOf((next) => next(make()));
    expect(await run(() => use(handle))).toEqual(expected);
  });

  it('can be logged, awaited and scanned outside an execution', async () => {
    const imports = [DiscoveryModule, ScheduleModule.forRoot(), EventEmitterModule.forRoot()];
    const { app, handle } = await handleOf(() => Promise.reject(new Error('opened')), imports);
    const found = app
      .get(DiscoveryService)
      .getProviders()
      .find((wrapper) => wrapper.token === 'HANDLE').instance;
    const methods = new MetadataScanner().getAllMethodNames(Object.getPrototypeOf(found));
    expect(methods.filter((name) => typeof found[name] !== 'function' || !(name in {}))).toEqual([]);
    expect(await handle).toBe(handle);
    expect([inspect(handle), `${handle}`, JSON.parse(JSON.stringify(handle))]).toEqual(
      Array(3).fill('[live handle of A]'),
    );
  });

  it('says when it is used outside or after an execution', async () => {
    const { handle, run } = await handleOf((next) => next({ name: 'a' }));
    expect(() => handle.name).toThrow(/A exists only inside an execution[^]*ExecutionRunner/);
    expect(() => (handle.name = 'b')).toThrow(expect.objectContaining({ code: 'OUTSIDE_EXECUTION' }));
    const [later] = await run(() => [sleep(10).then(() => handle.name)]);
    await expect(later).rejects.toThrow(/A was used after its execution[^]*ExecutionRunner/);
  });

  it("never shows a failed attempt's leftover work the value of the retry", async () => {
    const { handle, run } = await handleOf((next) => next({ attempt: 1 }).catch(() => next({ attempt: 2 })));
    const retrying = deferred();
    let leftover;
    const code = await run(() => {
      if (handle.attempt === 2) return (retrying.resolve(), leftover);
      leftover = retrying.promise.then(() => handle.attempt).catch((error) => error.code);
      throw new Error();
    });
    expect(code).toBe('EXECUTION_ENDED');
  });

  it("keeps its own execution when next is called from another one's async context", async () => {
    const waiting = [];
    const batch = (next) =>
      new Promise((resolve) => {
        const id = waiting.push(() => resolve(next({ id })));
        if (id === 2) for (const proceed of waiting) proceed();
      });
    const { handle, run } = await handleOf(batch);
    expect(await Promise.all([run(() => handle.id), run(() => handle.id)])).toEqual([1, 2]);
  });

  it.each([
    ['text', 'a string'],
    [undefined, 'undefined'],
    [() => 1, 'a function'],
  ])('refuses the value %p', async (value, text) => {
    const { handle, run } = await handleOf((next) => next(value));
    await expect(run(() => handle.length)).rejects.toThrow(
      `@InjectLive(A) can forward only to an object, but the value is ${text}`,
    );
  });

  it("gives one app nothing of another's execution", async () => {
    const [one, two] = [await handleOf((next) => next({ id: 1 })), await handleOf((next) => next({ id: 2 }))];
    await expect(one.run(() => two.handle.id)).rejects.toMatchObject({ code: 'PROVIDER_NOT_OPEN' });
  });

  it('lets a provider use a singleton that has a handle to that provider', async () => {
    const Logger = service('Logger', [InjectLive('A')]);
    const a = {
      provide: 'A',
      inject: [Logger],
      useExecution: (next, logger) => next({ id: 7 }).then(() => logger.dependencies[0].id),
    };
    const { app } = await standalone({ providers: [a, Logger] });
    expect(await app.get(ExecutionRunner).run(Logger, () => undefined)).toBe(7);
  });

  it('is the instance itself for a singleton, and undefined for an optional token that is absent', async () => {
    @Injectable()
    class Holder {
      constructor(
        @InjectLive('VALUE') readonly value,
        @Optional() @InjectLive('NONE') readonly none,
      ) {}
    }
    const { app } = await standalone({ providers: [Holder, { provide: 'VALUE', useValue: 5 }] });
    expect(app.get(Holder)).toEqual({ value: 5, none: undefined });
  });
});
