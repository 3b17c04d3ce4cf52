import { describe, expect, it } from '@jest/globals';
import {
  BadRequestException,
  Controller,
  createParamDecorator,
  forwardRef,
  Get,
  Header,
  Inject,
  Injectable,
  Param,
  ParseIntPipe,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR, APP_PIPE, REQUEST } from '@nestjs/core';
import { ExecutionModule, UseExecution } from 'nest-execution';
import { tap } from 'rxjs';
import { platforms, serve } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';
import { sleep } from '../support/timing.js';

describe.each(platforms)('order on %s', (platform) => {
  const scope = Scope.REQUEST;

  it('opens a graph that alternates request and execution scope in order, and closes it in reverse', async () => {
    const log = [];
    const First = service('First', [REQUEST], { scope, built: () => log.push('build First') });
    const Second = service('Second', ['A'], { scope, built: () => log.push('build Second') });
    const providers = [traced(log, 'B', [Second]), Second, traced(log, 'A', [First]), First];
    const { call } = await serve(
      { providers, controllers: [controller(['B'], () => log.push('handle'))] },
      { platform },
    );

    const expected = ['build First', 'open A', 'build Second', 'open B', 'handle', 'close B', 'close A'];
    expect(log).toEqual([]);
    await call('/');
    await call('/');
    expect(log).toEqual([...expected, ...expected]);
  });

  it('runs a shared provider once, and one that is not reached never', async () => {
    const log = [];
    const [Left, Right] = [service('Left', ['A']), service('Right', ['A'])];
    const same = (left, right) => ({ same: left.dependencies[0] === right.dependencies[0] });
    const providers = [traced(log, 'A'), traced(log, 'UNUSED'), Left, Right];
    const { call } = await serve({ providers, controllers: [controller([Left, Right], same)] }, { platform });

    expect((await call('/')).body).toEqual({ same: true });
    expect(log).toEqual(['open A', 'close A']);
  });

  it('puts always and @UseExecution first, then parameters depth first', async () => {
    const log = [];
    const Controlled = controller(['P', 'Q'], () => 'ok', UseExecution('M1', 'M2'));
    UseExecution('C')(Controlled);
    const providers = ['Q', 'DEEP', 'M2', 'M1', 'C', 'ALWAYS'].map((name) => traced(log, name));
    const imports = [ExecutionModule.forRoot({ always: ['ALWAYS'] })];
    const { call } = await serve(
      { imports, providers: [...providers, traced(log, 'P', ['DEEP'])], controllers: [Controlled] },
      { platform },
    );

    await call('/');
    expect(log.slice(0, 7)).toEqual(['ALWAYS', 'C', 'M1', 'M2', 'DEEP', 'P', 'Q'].map((name) => `open ${name}`));
  });

  it('opens nothing for a refused or invalid request, and lets a provider read what a guard set', async () => {
    const log = [];
    @Injectable()
    class Auth {
      canActivate(context) {
        const request = context.switchToHttp().getRequest();
        request.user = request.headers.user;
        return request.user !== undefined;
      }
    }
    @Injectable()
    class Load {
      constructor(@Inject('USER') readonly user) {}
      transform(id) {
        return `${this.user}:${id + 1}`;
      }
    }
    @Controller()
    class Items {
      @Get(':id')
      @Header('cache-control', 'max-age=60')
      @UseGuards(Auth)
      get(@Param('id', ParseIntPipe, Load) item) {
        return item;
      }
    }
    const user = {
      provide: 'USER',
      inject: [REQUEST],
      useExecution: (next, req) => (log.push('open'), next(req.user)),
    };
    const { call } = await serve({ providers: [user], controllers: [Items] }, { platform });

    const refused = await call('/1');
    expect([refused.status, refused.headers.get('cache-control')]).toEqual([403, null]);
    expect((await call('/x', { headers: { user: 'ann' } })).status).toBe(400);
    expect(log).toEqual([]);
    const allowed = await call('/1', { headers: { user: 'ann' } });
    expect([allowed.body, allowed.headers.get('cache-control')]).toEqual(['ann:2', 'max-age=60']);
  });

  it('awaits an async parameter decorator, and survives one that fails beside another', async () => {
    const Late = createParamDecorator(async (_, context) => {
      await sleep(5);
      if (context.switchToHttp().getRequest().headers.fail) throw new Error('late');
      return context.getHandler().name;
    });
    const Early = createParamDecorator((_, context) => {
      if (context.switchToHttp().getRequest().headers.fail) throw new BadRequestException();
      return 'early';
    });
    @Controller()
    @UseExecution('A')
    class Both {
      @Get()
      both(@Early() early, @Late() late) {
        return [early, late];
      }
    }
    const { call } = await serve({ providers: [traced([], 'A')], controllers: [Both] }, { platform });

    expect((await call('/', { headers: { fail: 'yes' } })).status).toBe(400);
    expect((await call('/')).body).toEqual(['early', 'both']);
  });

  it('runs each enhancer inside what it injects and outside the rest', async () => {
    const log = [];
    const interceptor = (name, tokens) => {
      const Interceptor = service(name, tokens);
      Interceptor.prototype.intercept = (_, next) => (
        log.push(`>${name}`),
        next.handle().pipe(tap(() => log.push(`<${name}`)))
      );
      return Interceptor;
    };
    const Guard = service('Guard', ['G']);
    Guard.prototype.canActivate = () => log.push('guard') > 0;
    const enhancers = [UseGuards(Guard), UseInterceptors(interceptor('Outer', []), interceptor('Inner', ['I']))];
    const providers = ['G', 'I', 'H'].map((name) => traced(log, name));
    const { call } = await serve(
      { providers, controllers: [controller(['H'], () => 'ok', ...enhancers)] },
      { platform },
    );

    expect((await call('/')).body).toBe('ok');
    expect(log.join()).toBe('open G,guard,>Outer,open I,>Inner,open H,close H,<Inner,close I,<Outer,close G');
  });

  it("opens a provider of one method's guard for that method alone", async () => {
    const log = [];
    const Guard = service('Guard', ['G']);
    Guard.prototype.canActivate = () => true;
    @Controller()
    class Mixed {
      @Get('guarded')
      @UseGuards(Guard)
      guarded() {}
      @Get('open')
      open() {}
    }
    const { call } = await serve({ providers: [traced(log, 'G')], controllers: [Mixed] }, { platform });

    expect((await call('/open')).status).toBe(200);
    expect(log).toEqual([]);
    await call('/guarded');
    expect(log).toEqual(['open G', 'close G']);
  });

  it.each([undefined, scope])('runs global enhancers that inject a provider (declared scope %s)', async (scope) => {
    const log = [];
    @Injectable({ scope })
    class Everything {
      constructor(@Inject('A') readonly a) {}
      canActivate() {
        return log.push(`guard ${this.a.name}`) > 0;
      }
      intercept(_, next) {
        log.push(`interceptor ${this.a.name}`);
        return next.handle();
      }
      transform(value) {
        if (value === 'bad') throw new BadRequestException();
        return value + this.a.name;
      }
    }
    @Controller()
    class Plain {
      @Get(':id')
      get(@Param('id') id) {
        return id;
      }
    }
    const globals = [APP_GUARD, APP_INTERCEPTOR, APP_PIPE].map((provide) => ({ provide, useClass: Everything }));
    const { call } = await serve({ providers: [traced(log, 'A'), ...globals], controllers: [Plain] }, { platform });

    expect((await call('/x')).body).toBe('xA');
    expect(log).toEqual(['open A', 'guard A', 'interceptor A', 'close A']);
    expect((await call('/bad')).status).toBe(400);
    expect(log.at(-1)).toBe('fail A');
  });

  it('keeps the order of global guards when one of them becomes per-execution', async () => {
    const log = [];
    const guard = (name, tokens) => {
      const useClass = service(name, tokens);
      useClass.prototype.canActivate = () => log.push(name) > 0;
      return { provide: APP_GUARD, useClass };
    };
    const providers = [guard('Auth', ['A']), guard('Roles', []), traced([], 'A')];
    const { call } = await serve({ providers, controllers: [controller([])] }, { platform });

    await call('/');
    expect(log).toEqual(['Auth', 'Roles']);
  });

  it('resolves a cycle through forwardRef to a class', async () => {
    const Audit = service('Audit', ['TENANT']);
    const providers = [Audit, traced([], 'TENANT', [forwardRef(() => Audit)])];
    const closed = (tenant) => ({ closed: tenant.dependencies[0].dependencies[0] === tenant });
    const fromTenant = await serve({ providers, controllers: [controller(['TENANT'], closed)] }, { platform });
    const viaAudit = controller([Audit], (audit) => ({ closed: audit.dependencies[0].dependencies[0] === audit }));
    const fromAudit = await serve({ providers, controllers: [viaAudit] }, { platform });

    expect((await fromTenant.call('/')).body).toEqual({ closed: true });
    expect((await fromAudit.call('/')).body).toEqual({ closed: true });
  });

  it('keeps hundreds of overlapping requests apart', async () => {
    const jitter = () => sleep(Math.random() * 20);
    const id = {
      provide: 'ID',
      inject: [REQUEST],
      useExecution: async (next, request) => (await jitter(), next({ id: request.headers.id })),
    };
    const slow = { provide: 'SLOW', inject: ['ID'], useFactory: async (value) => (await jitter(), value) };
    const Own = service('Own', [REQUEST], { scope });
    const handle = async (first, second, own) => (
      await jitter(),
      [first.id, second.id, own.dependencies[0].headers.id]
    );
    const controllers = [controller(['ID', 'SLOW', Own], handle)];
    const { call } = await serve({ providers: [id, slow, Own], controllers }, { platform });

    const ids = Array.from({ length: 300 }, (_, index) => String(index));
    const replies = await Promise.all(ids.map((id) => call('/', { headers: { id } })));
    expect(replies.map((reply) => reply.body)).toEqual(ids.map((id) => [id, id, id]));
  });
});

it('runs a chain of 1,000 execution providers', async () => {
  const providers = Array.from({ length: 1000 }, (_, index) => ({
    provide: `P${index}`,
    inject: index === 0 ? [] : [`P${index - 1}`],
    useExecution: (next, depth = 0) => next(depth + 1),
  }));
  const { call } = await serve({ providers, controllers: [controller(['P999'], (depth) => ({ depth }))] });

  expect((await call('/')).body).toEqual({ depth: 1000 });
});
