import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Global, Inject, Injectable, Module, Optional, Req, Scope } from '@nestjs/common';
import { ContextIdFactory, INQUIRER, LazyModuleLoader, ModuleRef, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { ExecutionRunner } from 'nest-execution';
import { closeAfterTest, listen, moduleOf, platforms, serve, standalone } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';
import { sleep } from '../support/timing.js';

const lend = (provide, value) => ({ provide, useExecution: (next) => next(value) });
const all = (...values) => values;

describe('modules', () => {
  it('follows exports, re-exports, global and dynamic modules, and aliases', async () => {
    const Exporting = moduleOf({
      providers: [lend('A', 'a'), { provide: 'ALIAS', useExisting: 'A' }],
      exports: ['ALIAS'],
    });
    const Everywhere = moduleOf({ providers: [lend('G', 'g')], exports: ['G'] });
    Global()(Everywhere);
    const provider = lend('D', 'd');
    const dynamic = { module: moduleOf({}), providers: [provider], exports: [provider] };
    const Feature = moduleOf({
      imports: [moduleOf({ imports: [Exporting], exports: [Exporting] }), dynamic],
      controllers: [controller(['ALIAS', 'G', 'D'], all)],
    });
    const { call } = await serve({ imports: [Feature, Everywhere] });
    expect((await call('/')).body).toEqual(['a', 'g', 'd']);
  });

  it('gives each module its own provider under one token', async () => {
    const feature = (name) => {
      const Service = service(name, ['A']);
      return [Service, moduleOf({ providers: [lend('A', name), Service], exports: [Service] })];
    };
    const [[One, OneModule], [Two, TwoModule]] = [feature('one'), feature('two')];
    const controllers = [controller([One, Two], (...both) => both.map((it) => it.dependencies[0]))];
    const { call } = await serve({ imports: [OneModule, TwoModule], controllers });
    expect((await call('/')).body).toEqual(['one', 'two']);
  });

  it('injects properties, optional dependencies and promised values', async () => {
    @Injectable()
    class Service {
      @Inject('A') a;
      @Optional() @Inject('NONE') absent = 'default';
      constructor(@Optional() @Inject('NONE') readonly none = 'no') {}
    }
    const a = {
      provide: 'A',
      inject: [{ token: 'NONE', optional: true }, 'LATER'],
      useExecution: (next, ...both) => next(both),
    };
    const providers = [a, Service, { provide: 'LATER', useValue: Promise.resolve(sleep(5, 'later')) }];
    const { call } = await serve({ providers, controllers: [controller([Service], (it) => it)] });
    expect((await call('/')).body).toEqual({ a: [null, 'later'], absent: 'default', none: 'no' });
  });

  it('gives each consumer its own transient, which knows its inquirer', async () => {
    const Logger = service('Logger', [INQUIRER], { scope: Scope.TRANSIENT });
    const [One, Two] = [service('One', ['A', Logger]), service('Two', ['A', Logger])];
    const inquirers = (...both) => both.map((it) => it.dependencies[1].dependencies[0].constructor.name);
    const { call } = await serve({
      providers: [lend('A', 1), Logger, One, Two],
      controllers: [controller([One, Two], inquirers)],
    });
    expect((await call('/')).body).toEqual(['One', 'Two']);
  });

  it('names the first consumer of a chain of transients as the inquirer of each', async () => {
    const Logger = service('Logger', [INQUIRER], { scope: Scope.TRANSIENT });
    const Helper = service('Helper', [Logger], { scope: Scope.TRANSIENT });
    const inquirer = (_, helper) => helper.dependencies[0].dependencies[0].constructor.name;
    const controllers = [controller(['A', Helper], inquirer)];
    const { call } = await serve({ providers: [lend('A', 1), Logger, Helper], controllers });
    expect((await call('/')).body).toBe('AppController');
  });

  it('runs the providers of a lazy module', async () => {
    const log = [];
    const Service = service('Service', ['A']);
    const { app } = await standalone({});
    await app.get(LazyModuleLoader).load(() => moduleOf({ providers: [traced(log, 'A'), Service] }));
    expect(await app.get(ExecutionRunner).run(Service, (it) => it.dependencies[0].name)).toBe('A');
    expect(log).toEqual(['open A', 'close A']);
  });

  it.each([
    ['useValue', (by) => by.useValue({ name: 'fake' })],
    ['useFactory', (by) => by.useFactory({ factory: () => ({ name: 'fake' }) })],
    [
      'useClass',
      (by) =>
        by.useClass(
          class {
            name = 'fake';
          },
        ),
    ],
  ])('lets a testing module replace the provider by %s', async (_, override) => {
    const log = [];
    const builder = Test.createTestingModule({
      providers: [traced(log, 'A')],
      controllers: [controller(['A'], (a) => a)],
    });
    const module = await override(builder.overrideProvider('A')).compile();
    const { call } = await listen(closeAfterTest(module.createNestApplication()));
    expect([(await call('/')).body, module.get('A').name, log]).toEqual([{ name: 'fake' }, 'fake', []]);
  });

  it("takes a provider's missing dependency from useMocker", async () => {
    const builder = Test.createTestingModule({ providers: [traced([], 'A', ['DB'])] });
    const module = closeAfterTest(await builder.useMocker((token) => ({ mocked: token })).compile());
    expect(await module.get(ExecutionRunner).run('A', (a) => a.dependencies)).toEqual([{ mocked: 'DB' }]);
  });
});

describe.each(platforms)('request scope beside a plan on %s', (platform) => {
  it('shares one instance with middleware and with ModuleRef.resolve', async () => {
    let built = 0;
    const Own = service('Own', [], { scope: Scope.REQUEST, built: (it) => (it.id = ++built) });
    const Later = service('Later', [REQUEST], { built: (it) => (it.id = ++built) });
    const Middleware = service('Middleware', [Own]);
    Middleware.prototype.use = (_request, _response, next) => next();
    @Controller()
    class Shared {
      constructor(
        @Inject('A') a,
        @Inject(Own) readonly own,
        @Inject(Later) readonly later,
        @Inject(ModuleRef) readonly ref,
      ) {}
      @Get()
      async get(@Req() request) {
        const later = await this.ref.resolve(Later, ContextIdFactory.getByRequest(request));
        return [this.own.id, this.later.id, later.id];
      }
    }
    @Module({ providers: [lend('A', 1), Own, Later], controllers: [Shared] })
    class AppModule {
      configure(consumer) {
        consumer.apply(Middleware).forRoutes(Shared);
      }
    }
    const { call } = await serve(AppModule, { platform });
    expect((await call('/')).body).toEqual([1, 2, 2]);
    expect((await call('/')).body).toEqual([3, 4, 4]);
  });

  it('shows a provider the payload that a context id strategy puts on the request', async () => {
    ContextIdFactory.apply({ attach: (contextId) => ({ resolve: () => contextId, payload: { tenant: 'a' } }) });
    try {
      const tenant = { provide: 'TENANT', inject: [REQUEST], useExecution: (next, request) => next(request.tenant) };
      const { call } = await serve({ providers: [tenant], controllers: [controller(['TENANT'], all)] }, { platform });
      expect((await call('/')).body).toEqual(['a']);
    } finally {
      ContextIdFactory.apply(undefined);
    }
  });

  it('keeps a durable provider per tenant', async () => {
    const tenants = new Map();
    ContextIdFactory.apply({
      attach(contextId, { headers: { tenant } }) {
        if (!tenants.has(tenant)) tenants.set(tenant, ContextIdFactory.create());
        return { resolve: (info) => (info.isTreeDurable ? tenants.get(tenant) : contextId), payload: { tenant } };
      },
    });
    try {
      let built = 0;
      const Pool = service('Pool', [REQUEST], {
        scope: Scope.REQUEST,
        durable: true,
        built: (it) => (it.id = ++built),
      });
      const handle = ({ dependencies: [pool] }) => `${pool.dependencies[0].tenant}${pool.id}`;
      const { call } = await serve(
        { providers: [Pool, traced([], 'A', [Pool])], controllers: [controller(['A'], handle)] },
        { platform },
      );
      const replies = [];
      for (const tenant of ['a', 'b', 'a']) replies.push((await call('/', { headers: { tenant } })).body);
      expect(replies).toEqual(['a1', 'b2', 'a1']);
    } finally {
      ContextIdFactory.apply(undefined);
    }
  });
});
