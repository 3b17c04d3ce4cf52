import { Agent, get } from 'node:http';
import { connect } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  Injectable,
  Module,
  Param,
  ParseIntPipe,
  Post,
  Req,
  Res,
  Scope,
  Sse,
  UploadedFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter, NestFactory } from '@nestjs/core';
import { FileInterceptor } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { UseExecution } from 'nest-execution';
import { Ctx, RequestContext, RequestContextModule } from 'nest-execution/context';
import { interval, map, take } from 'rxjs';
import { adapterFor, closeAfterTest, listen, moduleOf, platforms, serve } from '../support/app.js';
import { versionOf } from '../support/project.js';
import { deferred, sleep, until } from '../support/timing.js';

const UUID = /^[0-9a-f-]{36}$/;

/** An app in which every stage writes down the id that it sees. */
function tracedApp(options?) {
  const seen = {};
  const note = (stage) => void (seen[stage] = RequestContext.id);
  const guard = { canActivate: () => (note('guard'), true) };
  const pipe = { transform: (value) => (note('pipe'), value) };

  @Catch()
  class Filter extends BaseExceptionFilter {
    catch(error, host) {
      note('filter');
      super.catch(error, host);
    }
  }

  @Controller()
  @UseGuards(guard)
  class TracedController {
    @Get(['fail/:id', 'outside/:id'])
    async fail(@Param('id', pipe) id) {
      await sleep(1);
      note('handler');
      throw new Error(id);
    }

    @Post('body')
    body() {
      note('handler');
    }

    @Post('upload')
    @UseInterceptors(FileInterceptor('file'))
    upload(@UploadedFile(pipe) file) {
      note('handler');
      throw new Error(`${file.size}`);
    }
  }

  @Module({
    imports: [RequestContextModule.forRoot(options)],
    controllers: [TracedController],
    providers: [{ provide: APP_FILTER, useClass: Filter }],
  })
  class AppModule {
    configure(consumer) {
      consumer.apply((_request, _response, next) => (note('middleware'), next())).forRoutes(TracedController);
    }
  }

  const configure = (app) => app.use((_request, _response, next) => (note('use'), next()));
  return { AppModule, configure, seen };
}

const everyStage = (id) => ({ use: id, middleware: id, guard: id, pipe: id, handler: id, filter: id });

function multipart() {
  const body = new FormData();
  body.set('file', new Blob([Buffer.alloc(500_000)]), 'large.bin');
  return { method: 'POST', body };
}

@Injectable()
class Visitor {
  constructor(readonly context: RequestContext) {}

  async remember(name) {
    const before = this.context.get('name');
    this.context.set('name', name);
    await sleep(Math.random() * 20);
    return { before, after: this.context.get('name'), id: this.context.id, type: this.context.type };
  }
}

@Controller()
class VisitController {
  constructor(private readonly visitor: Visitor) {}

  @Get('visit/:name')
  visit(@Param('name') name) {
    return this.visitor.remember(name);
  }
}

const visitApp = (options?) => ({
  imports: [RequestContextModule.forRoot(options)],
  controllers: [VisitController],
  providers: [Visitor],
});

describe.each(platforms)('the request context on %s', (platform) => {
  const starters = {
    NestFactory: (AppModule, configure) => serve(AppModule, { platform, configure }),
    'a testing module': async (AppModule, configure) => {
      const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
      const options = { logger: false, forceCloseConnections: true };
      const app = closeAfterTest(module.createNestApplication(adapterFor(platform), options));
      configure(app);
      return listen(app);
    },
  };

  describe.each([
    ['NestFactory', 'no hooks', {}],
    ['a testing module', 'no hooks', {}],
    ['NestFactory', 'an async setup', { setup: () => sleep(2) }],
    ['a testing module', 'an async setup', { setup: () => sleep(2) }],
  ])('made by %s, with %s', (starter, _hooks, options) => {
    async function start(more?) {
      const { AppModule, configure, seen } = tracedApp(options);
      return { seen, ...(await starters[starter](AppModule, (app) => (configure(app), more?.(app)))) };
    }

    it('has one id from app.use() to the filter, and echoes it', async () => {
      const { call, seen } = await start();
      const id = (await call('/fail/1')).headers.get('x-request-id');
      expect(id).toMatch(UUID);
      expect(seen).toEqual(everyStage(id));
    });

    it('has it on a route outside the global prefix', async () => {
      const { call, seen } = await start((app) => app.setGlobalPrefix('api', { exclude: ['outside/:id'] }));
      await call('/outside/1', { headers: { 'x-request-id': 'outside' } });
      // The oldest supported Fastify adapter does not run a module's middleware on such a route.
      const skipsMiddleware = platform === 'fastify' && versionOf('@nestjs/platform-fastify') === '11.1.4';
      expect(seen).toEqual({ ...everyStage('outside'), ...(skipsMiddleware && { middleware: undefined }) });
    });

    it('has it on a 404', async () => {
      const { call, seen } = await start();
      const { status, headers } = await call('/nowhere', { headers: { 'x-request-id': 'lost' } });
      expect([status, headers.get('x-request-id')]).toEqual([404, 'lost']);
      expect(seen).toEqual({ use: 'lost', filter: 'lost' });
    });

    it('has it in the filter for a body that cannot be parsed', async () => {
      const { call, seen } = await start();
      const headers = { 'content-type': 'application/json', 'x-request-id': 'broken' };
      const reply = await call('/body', { method: 'POST', headers, body: `{"a":"${'a'.repeat(90_000)}` });
      expect([reply.status, reply.headers.get('x-request-id')]).toEqual([400, 'broken']);
      expect(seen).toMatchObject({ use: 'broken', filter: 'broken' });
      expect(seen).not.toHaveProperty('handler');
    });
  });

  it('has it after a multipart body has been streamed, and when the response has finished', async () => {
    const { AppModule, seen } = tracedApp();
    const configure = (app) => {
      const fastify = app.getHttpAdapter().getInstance();
      fastify.addContentTypeParser?.('multipart/form-data', (_request, _body, done) => done(null));
      app.use((request, response, next) => {
        response.on('finish', () => (seen.finish = RequestContext.id));
        request.on('end', next).resume();
      });
    };
    const { call } = await serve(AppModule, { platform, configure });
    const { status } = await call('/body', { ...multipart(), headers: { 'x-request-id': 'up' } });
    await until(() => 'finish' in seen);
    expect(status).toBe(201);
    expect(seen).toEqual({ middleware: 'up', guard: 'up', handler: 'up', finish: 'up' });
  });

  it('is restored for the handler when middleware continues from another request', async () => {
    const parked = [];
    const configure = (app) =>
      app.use((_request, _response, next) => {
        if (parked.push(next) === 2) for (const resume of parked) resume();
      });
    const { call } = await serve(visitApp(), { platform, configure });
    const replies = await Promise.all(
      ['a', 'b'].map((id) => call(`/visit/${id}`, { headers: { 'x-request-id': id } })),
    );
    expect(replies.map(({ body }) => body)).toEqual(['a', 'b'].map((id) => ({ id, after: id, type: 'http' })));
  });

  it('keeps a child context that middleware has opened', async () => {
    const configure = (app) =>
      app.use((_request, _response, next) => RequestContext.child(() => (RequestContext.set('name', 'child'), next())));
    const { call } = await serve(visitApp(), { platform, configure });
    expect((await call('/visit/a')).body.before).toBe('child');
  });

  it('gives a singleton the values of each of hundreds of overlapping requests', async () => {
    const { call } = await serve(visitApp(), { platform });
    const names = Array.from({ length: 300 }, (_, index) => `n${index}`);
    const replies = await Promise.all(names.map((name) => call(`/visit/${name}`)));
    expect(replies.map(({ body }) => body)).toEqual(
      replies.map(({ headers }, index) => ({ after: names[index], id: headers.get('x-request-id'), type: 'http' })),
    );
    expect(new Set(replies.map(({ body }) => body.id)).size).toBe(300);
  });

  it('shows the next request on a kept-alive connection nothing', async () => {
    const { app, url } = await serve(visitApp(), { platform });
    const onArrival = [];
    app.getHttpServer().prependListener('request', () => onArrival.push(RequestContext.isActive()));
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    async function visit(name, headers) {
      const response = await new Promise((resolve) => get(`${url}/visit/${name}`, { agent, headers }, resolve));
      return { reused: response.req.reusedSocket, ...JSON.parse((await response.toArray()).join('')) };
    }
    await visit('first', { 'x-request-id': 'first' });
    const second = await visit('second', {});
    agent.destroy();
    expect(second).toEqual({ reused: true, after: 'second', id: expect.stringMatching(UUID), type: 'http' });
    expect(onArrival).toEqual([false, false]);
  });

  it('keeps pipelined requests apart', async () => {
    const { url } = await serve(visitApp(), { platform });
    const request = (id, extra = '') => `GET /visit/${id} HTTP/1.1\r\nHost: a\r\nX-Request-Id: ${id}\r\n${extra}\r\n`;
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    socket.write(request('a') + request('b', 'Connection: close\r\n'));
    const bodies = (await socket.toArray()).join('').match(/\{.*?\}/g);
    expect(bodies.map((body) => JSON.parse(body))).toEqual(['a', 'b'].map((id) => ({ id, after: id, type: 'http' })));
  });

  it('takes nothing from the context in which the server started', async () => {
    const { call } = await RequestContext.run(() => {
      RequestContext.set('name', 'start-up');
      return serve(visitApp(), { platform });
    });
    expect((await call('/visit/a')).body).not.toHaveProperty('before');
  });

  it('reaches execution providers, request-scoped providers and event streams', async () => {
    const seen = [];
    const closed = deferred();
    @Controller({ scope: Scope.REQUEST })
    class StreamController {
      constructor(private readonly context: RequestContext) {
        seen.push(context.id);
      }

      @Sse('events')
      @UseExecution('WATCH')
      events() {
        return interval(1).pipe(
          take(2),
          map(() => ({ data: this.context.id })),
        );
      }
    }
    const useExecution = async (next) => {
      seen.push(RequestContext.id);
      await next(null);
      closed.resolve(RequestContext.id);
    };
    const metadata = {
      imports: [RequestContextModule.forRoot()],
      controllers: [StreamController],
      providers: [{ provide: 'WATCH', useExecution }],
    };
    const { call } = await serve(metadata, { platform });
    const { body, headers } = await call('/events', { headers: { 'x-request-id': 'sse' } });
    expect(body.match(/data: .*/g)).toEqual(['data: sse', 'data: sse']);
    expect([...seen, await closed.promise, headers.get('x-request-id')]).toEqual(['sse', 'sse', 'sse', 'sse']);
  });

  describe('ids', () => {
    async function idsFor(options, headers) {
      const { call, logs } = await serve(visitApp(options), { platform });
      const reply = await call('/visit/a', { headers });
      const echoed = Object.fromEntries([...reply.headers].filter(([name]) => name.endsWith('-id')));
      return { id: reply.body.id, echoed, errors: logs.errors };
    }

    it('prefers x-request-id', async () => {
      const { id, echoed } = await idsFor({}, { 'x-request-id': 'r'.repeat(128), 'x-invocation-id': 'i' });
      expect([id, echoed]).toEqual(['r'.repeat(128), { 'x-request-id': id }]);
    });

    it('falls back to x-invocation-id, and answers under both names', async () => {
      const { id, echoed } = await idsFor({}, { 'x-request-id': 'not valid', 'x-invocation-id': 'i' });
      expect([id, echoed]).toEqual(['i', { 'x-request-id': 'i', 'x-invocation-id': 'i' }]);
    });

    it.each([
      ['empty', ''],
      ['too long', 'a'.repeat(129)],
      ['repeated', 'a, b'],
      ['with a tab', 'a\tb'],
      ['not ASCII', 'caf\u00e9'],
    ])('replaces an id that is %s', async (_kind, sent) => {
      const { id, echoed } = await idsFor({}, { 'x-request-id': sent, 'x-invocation-id': sent });
      expect(id).toMatch(UUID);
      expect(echoed).toEqual({ 'x-request-id': id });
    });

    it.each([
      [{ idHeaders: ['X-Trace-Id'] }, 'trace', { 'x-trace-id': 'trace' }],
      [{ idHeaders: [], generateId: () => 'own' }, 'own', { 'x-request-id': 'own' }],
      [{ responseHeader: 'x-reply-id' }, 'sent', { 'x-reply-id': 'sent' }],
      [{ responseHeader: false }, 'sent', {}],
    ])('follows the options %j', async (options, id, echoed) => {
      const result = await idsFor(options, { 'x-request-id': 'sent', 'x-trace-id': 'trace' });
      expect(result).toEqual({ id, echoed, errors: [] });
    });

    it('reports a broken generator and serves the request', async () => {
      const { id, errors } = await idsFor({ generateId: () => 'a\r\nb' }, {});
      expect(id).toMatch(UUID);
      expect(errors).toEqual([expect.stringContaining('1 to 128 visible ASCII characters')]);
    });
  });

  describe('values from the request', () => {
    class Formatter {
      transform() {
        throw new Error('Taken for a pipe');
      }
    }

    @Controller()
    class ValuesController {
      @Get('user')
      user(@Ctx('userId') userId) {
        return { userId };
      }

      @Get('typed')
      typed(@Ctx('userId', ParseIntPipe) userId, @Ctx(Formatter) formatter) {
        return { userId, isFormatter: formatter instanceof Formatter };
      }

      @Get('kept')
      kept(@Req() request, @Res({ passthrough: true }) response) {
        return [RequestContext.getRequest() === request, RequestContext.getResponse() === response];
      }
    }

    const start = (options) =>
      serve({ imports: [RequestContextModule.forRoot(options)], controllers: [ValuesController] }, { platform });
    const headers = { 'x-user-id': '7' };

    it('maps a header only when told to', async () => {
      const plain = await start({});
      const mapping = await start({ headers: { 'X-User-Id': 'userId' } });
      expect((await plain.call('/user', { headers })).body).toEqual({});
      expect((await mapping.call('/user', { headers })).body).toEqual({ userId: '7' });
      expect((await mapping.call('/user')).body).toEqual({});
    });

    it('reads keys and classes with @Ctx(), through pipes', async () => {
      const setup = (context) => context.set(Formatter, new Formatter());
      const { call } = await start({ headers: { 'x-user-id': 'userId' }, setup });
      expect((await call('/typed', { headers })).body).toEqual({ userId: 7, isFormatter: true });
    });

    it('names the module when @Ctx() is used without it', async () => {
      const { call, logs } = await serve({ controllers: [ValuesController] }, { platform });
      expect((await call('/user')).status).toBe(500);
      expect(logs.errors.join()).toMatch(/@Ctx\(.*userId.*RequestContextModule\.forRoot/s);
    });

    it('keeps the objects that @Req() and @Res() give', async () => {
      const { call } = await start({ keepRequest: true, keepResponse: true });
      expect((await call('/kept')).body).toEqual([true, true]);
    });

    it('names the option when they are not kept', async () => {
      const { call, logs } = await start({ keepRequest: true });
      expect((await call('/kept')).status).toBe(500);
      expect(logs.errors.join()).toContain('{ keepResponse: true }');
    });
  });
});

it('has one id after an upload through FileInterceptor', async () => {
  const { AppModule, configure, seen } = tracedApp();
  const { call, logs } = await serve(AppModule, { configure });
  await call('/upload', { ...multipart(), headers: { 'x-request-id': 'upload' } });
  expect(logs.errors.join()).toContain('500000');
  expect(seen).toEqual(everyStage('upload'));
});

it('works on Fastify without its middleware plugin', async () => {
  const adapter = new FastifyAdapter({ skipMiddie: true, forceCloseConnections: true });
  const app = closeAfterTest(await NestFactory.create(moduleOf(visitApp()), adapter, { logger: false }));
  const { body, headers } = await (await listen(app)).call('/visit/a', { headers: { 'x-request-id': 'bare' } });
  expect([body.id, headers.get('x-request-id')]).toEqual(['bare', 'bare']);
});

it('serves a second application made from one testing module', async () => {
  const module = await Test.createTestingModule(visitApp()).compile();
  closeAfterTest(module.createNestApplication());
  const { call } = await listen(closeAfterTest(module.createNestApplication({ forceCloseConnections: true })));
  expect((await call('/visit/a', { headers: { 'x-request-id': 'second' } })).body.id).toBe('second');
});
