import { afterEach, describe, expect, it } from '@jest/globals';
import {
  BadRequestException,
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Header,
  Inject,
  Injectable,
  NotFoundException,
  Query,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, ContextIdFactory, ModuleRef, NestFactory, REQUEST } from '@nestjs/core';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { ExecutionModule, UseExecution } from 'nest-execution';
import { lastValueFrom, of } from 'rxjs';
import { clientOf, tcp } from '../entry-points/rpc.support.js';
import { adapterFor, closeAfterTest, moduleOf, platforms, serve } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';

const unit = { provide: 'UNIT', useExecution: (next) => next({}) };
const deny = { canActivate: () => false };
const reject = { transform: () => Promise.reject(new BadRequestException()) };

const ADDITIONS = [
  ['guard', 403, (app) => app.useGlobalGuards(deny)],
  ['pipe', 400, (app) => app.useGlobalPipes(reject)],
];

afterEach(() => ContextIdFactory.apply(undefined));

describe.each(platforms)('a planned route on %s', (platform) => {
  const start = (metadata) => serve({ ...metadata, providers: [unit, ...(metadata.providers ?? [])] }, { platform });

  it.each([
    ...ADDITIONS.map(([kind, ...rest]) => [`a global ${kind}`, ...rest]),
    ['a guard of its class', 403, (_, Routes) => UseGuards(deny)(Routes)],
  ])('has %s that is added after its first request', async (_, status, add) => {
    @Controller()
    class Routes {
      @Inject('UNIT') unit;
      @Get() get(@Query('id') _id) {}
    }
    const { app, call } = await start({ controllers: [Routes] });
    expect((await call('/')).status).toBe(200);
    add(app, Routes);
    expect((await call('/')).status).toBe(status);
  });

  it('builds a transient guard for each request', async () => {
    const guards = new Set();
    @Injectable({ scope: Scope.TRANSIENT })
    class Lock {
      locked = true;
      canActivate() {
        return !guards.add(this) || !this.locked;
      }
    }
    const { call } = await start({ controllers: [controller(['UNIT'], undefined, UseGuards(Lock))] });
    expect([(await call('/')).status, (await call('/')).status, guards.size]).toEqual([403, 403, 2]);
  });

  it('keeps the one instance of a global guard that is an alias of a transient class', async () => {
    @Injectable({ scope: Scope.TRANSIENT })
    class Once {
      calls = 0;
      canActivate = () => ++this.calls === 1;
    }
    const providers = [Once, { provide: APP_GUARD, useExisting: Once }];
    const { call } = await start({ providers, controllers: [controller(['UNIT'])] });
    expect([(await call('/')).status, (await call('/')).status]).toEqual([200, 403]);
  });

  it.each([
    ['a provider', 'UNIT', []],
    ['compileRequestScope', REQUEST, [ExecutionModule.forRoot({ compileRequestScope: true })]],
  ])("shows its guards a context id strategy's payload, with %s", async (_, token, imports) => {
    ContextIdFactory.apply({
      attach: (id, { headers }) => ({ resolve: () => id, payload: { tenantId: headers.tenant } }),
    });
    const guard = { canActivate: (context) => context.switchToHttp().getRequest().tenantId !== 'suspended' };
    const { call } = await start({ imports, controllers: [controller([token], undefined, UseGuards(guard))] });
    const statusOf = async (tenant) => (await call('/', { headers: { tenant } })).status;
    expect([await statusOf('suspended'), await statusOf('other')]).toEqual([403, 200]);
  });

  it("has none of its route's headers when a context id strategy refuses the request", async () => {
    ContextIdFactory.apply({
      attach() {
        throw new ForbiddenException();
      },
    });
    const { call } = await start({ controllers: [controller(['UNIT'], undefined, Header('cache-control', 'public'))] });
    const { status, headers } = await call('/');
    expect([status, headers.get('cache-control')]).toEqual([403, null]);
  });

  it("never gives its own instance for another tenant's context id", async () => {
    const tenant = { provide: 'TENANT', inject: [REQUEST], useExecution: (next, { headers }) => next(headers.tenant) };
    const Service = service('Service', ['TENANT']);
    const resolveOther = (_, moduleRef) => {
      const id = ContextIdFactory.create();
      moduleRef.registerRequestByContextId({ headers: { tenant: 'B' } }, id);
      return moduleRef.resolve(Service, id).catch(({ code, message }) => ({ code, message }));
    };
    const { call } = await start({
      providers: [tenant, Service],
      controllers: [controller([Service, ModuleRef], resolveOther)],
    });
    expect((await call('/', { headers: { tenant: 'A' } })).body).toEqual({
      code: 'OUTSIDE_EXECUTION',
      message: expect.stringContaining('ExecutionRunner'),
    });
  });

  it('injects the instance that a guard has resolved for the request', async () => {
    const Holder = service('Holder', [], { scope: Scope.REQUEST });
    @Injectable()
    class Strategy {
      @Inject(ModuleRef) moduleRef;
      async canActivate(context) {
        const id = ContextIdFactory.getByRequest(context.switchToHttp().getRequest());
        return ((await this.moduleRef.resolve(Holder, id)).user = 'ann');
      }
    }
    const Routes = controller([Holder, 'UNIT'], ({ user }) => ({ user }), UseGuards(Strategy));
    const { call } = await start({ providers: [Holder], controllers: [Routes] });
    expect((await call('/')).body).toEqual({ user: 'ann' });
  });

  it('gives a filter from a factory only the errors that it catches', async () => {
    @Catch(NotFoundException)
    class Telling {
      catch = (error, host) => host.switchToHttp().getResponse().status(418).send(error.message);
    }
    const errors = [new Error('secret'), new NotFoundException('gone')];
    const { call } = await start({
      providers: [{ provide: APP_FILTER, scope: Scope.REQUEST, useFactory: () => new Telling() }],
      controllers: [controller(['UNIT'], () => Promise.reject(errors.shift()))],
    });
    expect([await call('/'), await call('/')]).toMatchObject([
      { status: 500, body: { message: 'Internal server error' } },
      { status: 418, body: 'gone' },
    ]);
  });

  it("opens what its class names, although a mixin has copied another class's constructor", async () => {
    const log = [];
    const Routes = controller([]);
    UseExecution('AUDIT')(Routes);
    Object.defineProperty(Routes.prototype, 'constructor', { value: class Mixin {} });
    await (await start({ providers: [traced(log, 'AUDIT')], controllers: [Routes] })).call('/');
    expect(log).toEqual(['open AUDIT', 'close AUDIT']);
  });

  const built = ({ dependencies: [{ headers }] }) => {
    if (!headers.user) throw new ForbiddenException();
  };
  const Session = service('Session', [REQUEST], { scope: Scope.REQUEST, built });

  it("is refused by the constructor of a provider that only another handler's guard injects", async () => {
    const Guard = service('Guard', [Session, 'UNIT']);
    Guard.prototype.canActivate = () => true;
    @Controller()
    class Routes {
      @Get() get() {}
      @Get('other') @UseGuards(Guard) other() {}
      @Inject('UNIT') unit;
    }
    const { call } = await start({ providers: [Session], controllers: [Routes] });
    expect([(await call('/')).status, (await call('/', { headers: { user: 'ann' } })).status]).toEqual([403, 200]);
  });

  it("keeps an interceptor's own answer from a request that a constructor refuses", async () => {
    const Routes = controller(['UNIT', Session], undefined, UseInterceptors({ intercept: () => of('cached') }));
    const { call } = await start({ providers: [Session], controllers: [Routes] });
    expect([(await call('/')).status, (await call('/', { headers: { user: 'ann' } })).body]).toEqual([403, 'cached']);
  });
});

it.each(ADDITIONS)('a hybrid application has a global %s that is added after it was connected', async (_, __, add) => {
  const handled = [];
  @Controller()
  class Messages {
    @Inject('UNIT') unit;
    @MessagePattern('ask') ask(@Payload() payload) {
      return handled.push(payload);
    }
  }
  const root = moduleOf({ providers: [unit], controllers: [Messages] });
  const app = closeAfterTest(await NestFactory.create(root, adapterFor('express'), { logger: false }));
  const transport = await tcp();
  app.connectMicroservice(transport, { inheritAppConfig: true });
  add(app);
  await app.startAllMicroservices();
  await expect(lastValueFrom((await clientOf(transport)).send('ask', 1))).rejects.toBeDefined();
  expect(handled).toEqual([]);
});
