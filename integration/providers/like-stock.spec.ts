import { AsyncLocalStorage } from 'node:async_hooks';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from '@jest/globals';
import {
  BadRequestException,
  Controller,
  createParamDecorator,
  Get,
  HttpCode,
  Inject,
  Injectable,
  Post,
  Res,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { ContextIdFactory, ModuleRef, NestFactory, REQUEST, SerializedGraph } from '@nestjs/core';
import { MessagePattern, Server } from '@nestjs/microservices';
import { FileInterceptor } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { getRepositoryToken } from '@nestjs/typeorm';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { describePlans, HoldExecution, InjectLive, UseExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { Transactional } from 'nest-execution/transactions';
import { InjectTransactionalRepository, TransactionalModule } from 'nest-execution/typeorm';
import { BehaviorSubject, catchError, defer, lastValueFrom, of, take } from 'rxjs';
import { Note, notesDatabase } from '../entry-points/cases.js';
import { microservice, overTcp } from '../entry-points/rpc.support.js';
import { serveSockets } from '../entry-points/ws.support.js';
import { adapterFor, closeAfterTest, moduleOf, serve } from '../support/app.js';
import { nestMajor, versionOf } from '../support/project.js';
import { controller, service, traced } from '../support/providers.js';
import { sleep, until } from '../support/timing.js';

const isRecent12 = nestMajor === 12 && Number(versionOf('@nestjs/core').split('.')[1]) >= 7;
const database = notesDatabase();
const unit = { provide: 'UNIT', useExecution: (next) => next({ name: 'unit' }) };
const start = (Routes, providers = []) => serve({ controllers: [Routes], providers: [unit, ...providers] });
const fail = () => Promise.reject(new Error('failed'));

afterEach(() => ContextIdFactory.apply(undefined));

describe.each([
  ['that uses nothing', [], 0],
  ['that injects a provider', ['UNIT'], 1],
])('a handler %s, beside the context and transactions', (_, tokens, plans) => {
  @Injectable()
  class Notes {
    @InjectTransactionalRepository(Note) notes;
    @Transactional() add(text) {
      return this.notes.insert({ text });
    }
  }
  const metadata = () => ({
    imports: [
      ...database.imports(),
      TransactionalModule.forRoot({}),
      RequestContextModule.forRoot({ setup: (context) => context.set('ready', 'set up') }),
    ],
    providers: [unit, Notes],
  });

  const TRANSPORTS = {
    async HTTP(handle, intercept) {
      const Routes = controller(tokens, handle, UseInterceptors({ intercept }));
      const { app, call, logs } = await serve({ ...metadata(), controllers: [Routes] });
      return { app, logs, ask: async () => (await call('/')).body };
    },
    async TCP(handle, intercept) {
      @Controller()
      class Messages {
        @MessagePattern('ask') @UseInterceptors({ intercept }) ask() {
          return handle();
        }
      }
      for (const token of tokens) Inject(token)(Messages.prototype, 'unit');
      const { app, client, logs } = await overTcp({ ...metadata(), controllers: [Messages] });
      return { app, logs, ask: () => lastValueFrom(client.send('ask', 1)) };
    },
  };

  describe.each(Object.entries(TRANSPORTS))('over %s', (_, open) => {
    it.each([
      ['10 ms after its answer', (_, next) => (setTimeout(() => next.handle().subscribe(), 10), of('early'))],
      ['as it answers', (_, next) => defer(() => (next.handle().subscribe(), of('early')))],
    ])('runs for an interceptor that subscribes %s', async (_, intercept) => {
      const handle = () => sleep(5).then(() => app.get(Notes).add(RequestContext.get('ready')));
      const { app, ask, logs } = await open(handle, intercept);
      expect(await ask()).toBe('early');
      await until(async () => (await database.stored()).length > 0);
      expect([await database.stored(), logs.errors, describePlans(app).length]).toEqual([['set up'], [], plans]);
    });

    it('gives one value of an endless Observable to take(1)', async () => {
      const subject = new BehaviorSubject('current');
      const { ask } = await open(
        () => subject,
        (_, next) => next.handle().pipe(take(1)),
      );
      expect([await ask(), subject.observed]).toEqual(['current', false]);
    });
  });

  // Nest 11 cannot build a request-scoped gateway.
  (nestMajor === 12 ? it : it.skip)('keeps a request-scoped guard for as long as its socket', async () => {
    const guards = [];
    @Injectable({ scope: Scope.REQUEST })
    class Counting {
      canActivate = () => guards.push(this) > 0;
    }
    @WebSocketGateway()
    class Gateway {
      @SubscribeMessage('ask') @UseGuards(Counting) ask() {}
    }
    for (const token of tokens) Inject(token)(Gateway.prototype, 'unit');
    const { imports, providers } = metadata();
    const { app, connect } = await serveSockets('ws', { imports, providers: [...providers, Gateway] });
    const [one, other] = [await connect(), await connect()];
    for (const client of [one, one, other]) client.send('ask');
    await until(() => guards.length === 3);
    expect([new Set(guards).size, describePlans(app).length]).toEqual([2, plans]);
  });
});

describe('a planned route', () => {
  const responseOf = (host) => host.switchToHttp().getResponse();

  it.each([
    ['a guard', UseGuards({ canActivate: (context) => !responseOf(context).send('own reply') })],
    [
      'a filter',
      UseGuards({ canActivate: fail }),
      UseFilters({ catch: (_, host) => responseOf(host).send('own reply') }),
    ],
  ])('lets %s reply before its status is set', async (_, ...decorators) => {
    const { call } = await start(controller(['UNIT'], undefined, HttpCode(204), ...decorators));
    expect(await call('/')).toMatchObject({ status: 200, body: 'own reply' });
  });

  it('shows its filter the store that a guard has entered, on each request', async () => {
    const storage = new AsyncLocalStorage();
    let count = 0;
    const guard = { canActivate: () => (storage.enterWith(`store ${++count}`), true) };
    const filter = { catch: (_, host) => responseOf(host).send(storage.getStore()) };
    const { call } = await start(controller(['UNIT'], fail, UseGuards(guard), UseFilters(filter)));
    expect([(await call('/')).body, (await call('/')).body]).toEqual(['store 1', 'store 2']);
    storage.disable();
  });

  (isRecent12 ? it : it.skip)(
    'removes a disk upload when a parameter decorator throws, on a release that does',
    async () => {
      const dest = mkdtempSync(join(tmpdir(), 'nest-execution-upload-'));
      closeAfterTest({ close: () => rmSync(dest, { recursive: true }) });
      const Refused = createParamDecorator(() => {
        throw new BadRequestException(`${readdirSync(dest).length} stored`);
      });
      @Controller()
      class Uploads {
        @Post() @UseExecution('UNIT') @UseInterceptors(FileInterceptor('file', { dest })) post(@Refused() _) {}
      }
      const body = new FormData();
      body.set('file', new Blob(['content']), 'a.txt');
      expect((await (await start(Uploads)).call('/', { method: 'POST', body })).body.message).toBe('1 stored');
      await until(() => readdirSync(dest).length === 0);
    },
  );

  it.each([
    ['injects an open provider', Inject, ['UNIT']],
    ['has a live handle', InjectLive, ['UNIT']],
    ['has a live handle, from a singleton', InjectLive, []],
  ])('creates a class that %s with ModuleRef, from the first call', async (_, Injects, tokens) => {
    @Injectable()
    class Made {
      constructor(@Injects('UNIT') readonly unit) {}
    }
    const handle = async (moduleRef) => (await moduleRef.create(Made)).unit.name;
    const { call } = await start(controller([ModuleRef, ...tokens], handle, UseExecution('UNIT')));
    expect([(await call('/')).body, (await call('/')).body]).toEqual(['unit', 'unit']);
  });

  it('gives a durable guard a live handle that works from the first call', async () => {
    @Injectable({ scope: Scope.REQUEST, durable: true })
    class Guard {
      constructor(@InjectLive('UNIT') readonly unit) {}
      canActivate = () => this.unit.name === 'unit';
    }
    expect((await (await start(controller([], undefined, UseGuards(Guard)))).call('/')).status).toBe(200);
  });

  it('does not ask a context id strategy about a singleton with a transaction', async () => {
    ContextIdFactory.apply({ attach: (_, { headers }) => headers.tenant.missing });
    const imports = [...database.imports(), TransactionalModule.forRoot({ always: true })];
    expect((await (await serve({ imports, controllers: [controller([])] })).call('/')).status).toBe(200);
  });
});

(isRecent12 ? describe : describe.skip)('a held body, on a release that streams it', () => {
  const BODIES = [
    ['an async generator', (chunks) => chunks()],
    ['a web Response', (chunks) => new Response(ReadableStream.from(chunks()).pipeThrough(new TextEncoderStream()))],
  ];

  it.each(BODIES)('keeps its providers open while %s is read', async (_, bodyOf) => {
    const log = [];
    async function* chunks() {
      for (const chunk of ['a', 'b']) yield await sleep(5, chunk).finally(() => log.push(chunk));
    }
    const { call } = await start(
      controller(['A'], () => bodyOf(chunks), HoldExecution()),
      [traced(log, 'A')],
    );
    expect((await call('/')).body).toBe('ab');
    await until(() => log.length === 4);
    expect(log).toEqual(['open A', 'a', 'b', 'close A']);
  });

  it.each(BODIES)('rolls back when %s fails at once', async (_, bodyOf) => {
    @Controller()
    class Routes {
      @InjectTransactionalRepository(Note) notes;
      @Get() @HoldExecution() async get() {
        await this.notes.insert({ text: 'lost' });
        return bodyOf(async function* () {
          yield await fail();
        });
      }
    }
    const { app, call } = await serve({ imports: database.imports(), controllers: [Routes] });
    expect((await call('/')).status).toBe(500);
    await app.close();
    expect(await database.stored()).toEqual([]);
  });
});

describe('a route under forExistingApp()', () => {
  const imports = () => [...database.imports(), TransactionalModule.forExistingApp()];

  it('has its transaction around the handler alone, whatever its enhancers inject', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Enhancer {
      @InjectTransactionalRepository(Note) notes;
      canActivate = () => this.notes.insert({ text: 'guard' });
      intercept(_, next) {
        return next.handle().pipe(catchError(() => this.notes.insert({ text: 'interceptor' }).then(fail)));
      }
    }
    const handle = (notes) => notes.insert({ text: 'handler' }).then(fail);
    const Routes = controller([getRepositoryToken(Note)], handle, UseGuards(Enhancer), UseInterceptors(Enhancer));
    const { call } = await serve({ imports: imports(), controllers: [Routes] });
    expect([(await call('/')).status, await database.stored()]).toEqual([500, ['guard', 'interceptor']]);
  });

  it('builds request-scoped classes before its guards, and anew for each ModuleRef.resolve()', async () => {
    const log = [];
    const Own = service('Own', [], { scope: Scope.REQUEST, built: () => log.push('built') });
    const guard = { canActivate: () => log.push('guard') > 0 };
    const handle = async (own, moduleRef) => ({ isSame: own === (await moduleRef.resolve(Own)) });
    const Routes = controller([Own, ModuleRef], handle, UseGuards(guard));
    const { call } = await serve({ imports: imports(), providers: [Own], controllers: [Routes] });
    expect([(await call('/')).body, log]).toEqual([{ isSame: false }, ['built', 'guard', 'built']]);
  });
});

describe('start-up', () => {
  @Controller()
  class Routes {
    constructor(
      @InjectTransactionalRepository(Note) readonly notes,
      @InjectLive('UNIT') readonly unit,
    ) {}
    @Get() @Transactional() get() {}
  }
  async function create(options) {
    const imports = [...database.imports(), RequestContextModule.forRoot()];
    const root = moduleOf({ imports, controllers: [Routes], providers: [unit, service('Scoped', ['UNIT', REQUEST])] });
    const app = await NestFactory.create(root, adapterFor('express'), {
      logger: false,
      abortOnError: false,
      ...options,
    });
    return closeAfterTest(app).init();
  }

  it('works in preview mode, and builds nothing', async () => {
    expect((await create({ preview: true })).get(Routes)).not.toHaveProperty('notes');
  });

  it('makes a snapshot whose every edge joins two of its nodes', async () => {
    const { nodes, edges } = (await create({ snapshot: true })).get(SerializedGraph).toJSON();
    const ends = Object.values(edges).flatMap(({ source, target }) => [source, target]);
    expect(ends.filter((id) => !(id in nodes))).toEqual([]);
    expect(ends.map((id) => nodes[id].label)).toContain('UNIT');
  });

  it('lets a testing module be compiled twice', async () => {
    const builder = Test.createTestingModule({ imports: [RequestContextModule.forRoot()] });
    const modules = [await builder.compile(), await builder.compile()].map(closeAfterTest);
    expect(modules.map((module) => module.get(RequestContext).isActive())).toEqual([false, false]);
  });

  it('takes a transport strategy that has a private field behind a getter', async () => {
    class Strategy extends Server {
      #id = Symbol('custom');
      constructor() {
        super();
        delete this.transportId;
      }
      get transportId() {
        return this.#id;
      }
      listen = (ready) => ready();
      close() {}
    }
    @Controller()
    class Messages {
      @Inject('UNIT') unit;
      @MessagePattern('ask', Symbol('another')) other() {}
      @MessagePattern('ask') ask() {
        return this.unit.name;
      }
    }
    const strategy = new Strategy();
    await microservice({ controllers: [Messages], providers: [unit] }, { strategy });
    expect(await lastValueFrom(strategy.transformToObservable(strategy.getHandlerByPattern('ask')(1)))).toBe('unit');
  });

  it('names in one warning the handlers that answer through @Res() under `always`, but none without a transaction', async () => {
    @Controller()
    class Pages {
      @Get('a') a(@Res() _) {}
      @Get('b') b(@Res() _) {}
      @Get('c') @Transactional({ propagation: 'NOT_SUPPORTED' }) c(@Res() _) {}
    }
    const imports = [...database.imports(), TransactionalModule.forRoot({ always: true })];
    const { logs } = await serve({ imports, controllers: [Pages] });
    expect(logs.warnings).toEqual([expect.stringMatching(/^2 handlers \(Pages.a, Pages.b\) answer through @Res/)]);
  });
});
