import { describe, expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, Post } from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import { EVENT_PAYLOAD, EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { ExecutionModule, ExecutionRunner, InjectLive, RunInExecution, UseExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { InjectTransactionalRepository, Propagation, Transactional, Transactions } from 'nest-execution/typeorm';
import { closeAfterTest, moduleOf, serve, standalone } from '../support/app.js';
import { traced } from '../support/providers.js';
import { deferred, until } from '../support/timing.js';
import { describeEntryPoint, Note, notesDatabase, WORK } from './cases.js';

describeEntryPoint({
  name: 'a listener that nothing has called',
  contextType: 'standalone',
  async start({ imports, providers, logger }) {
    @Injectable()
    class Listener {
      constructor(@Inject(WORK) private readonly work) {}

      @OnEvent('work', { suppressErrors: false })
      handle(payload) {
        return this.work.handle(payload);
      }
    }
    const root = moduleOf({ imports: [...imports, EventEmitterModule.forRoot()], providers: [...providers, Listener] });
    const app = closeAfterTest(await NestFactory.createApplicationContext(root, { logger, abortOnError: false }));
    return async (payload) => (await app.get(EventEmitter2).emitAsync('work', payload))[0];
  },
  expectFailure: (error, cause) => expect(error.message).toMatch(cause),
});

const nothing = () => {};

describe.each([
  ['a singleton', InjectLive],
  ['a per-execution class', Inject],
])('a listener on %s', (_, Injects) => {
  const database = notesDatabase();

  /** `emit` is the body of a route that has a transaction and A. `listen` is that of a listener that also has B. */
  async function start(emit, listen, decorator = nothing) {
    const log = [];
    @Controller()
    class Caller {
      constructor(
        @InjectTransactionalRepository(Note) readonly notes,
        @Inject('A') readonly a,
        readonly events: EventEmitter2,
        readonly transactions: Transactions,
      ) {}

      @Post()
      async post() {
        await this.notes.insert({ text: 'caller' });
        return emit(this);
      }
    }
    @Injectable()
    class Listener {
      constructor(
        @InjectTransactionalRepository(Note) readonly notes,
        @Injects('A') readonly a,
        @Injects('B') readonly b,
      ) {}

      @OnEvent('added')
      @decorator
      handle() {
        return listen(this);
      }
    }
    const { call, logs } = await serve({
      imports: [...database.imports(), EventEmitterModule.forRoot(), RequestContextModule.forRoot()],
      controllers: [Caller],
      providers: [Listener, traced(log, 'A'), traced(log, 'B')],
    });
    return { post: () => call('/', { method: 'POST' }), log, logs };
  }

  const write = ({ notes }) => notes.insert({ text: 'listener' });

  it("shares its caller's providers and context, and opens those that the caller lacks", async () => {
    const emit = async ({ a, events }) => {
      a.mark = RequestContext.id;
      return events.emitAsync('added');
    };
    const listen = async ({ a, b, notes }) => [a.mark === RequestContext.id, b.name, await notes.count()];
    const { post, log } = await start(emit, listen);
    expect((await post()).body).toEqual([[true, 'B', 1]]);
    expect(log).toEqual(['open A', 'open B', 'close B', 'close A']);
  });

  it('is rolled back with its caller', async () => {
    const emit = ({ events }) => events.emitAsync('added').then(() => Promise.reject(new Error('changed my mind')));
    const { post, log } = await start(emit, write);
    expect((await post()).status).toBe(500);
    expect(log).toContain('close B');
    expect(await database.stored()).toEqual([]);
  });

  it("gets a transaction of its own once it has outlived its caller's", async () => {
    const replied = deferred();
    const { post, logs } = await start(
      ({ events }) => events.emit('added'),
      (listener) => replied.promise.then(() => write(listener)),
    );
    expect((await post()).status).toBe(201);
    replied.resolve();
    await until(async () => (await database.stored()).length === 2);
    expect([await database.stored(), logs.errors]).toEqual([['caller', 'listener'], []]);
  });

  it.each([
    ['a commit hook', ({ events, transactions }) => transactions.onCommit(() => events.emit('added'))],
    ['a timer', ({ events }, replied) => void replied.then(() => events.emit('added'))],
  ])('gets an execution of its own from %s, and may outlive the reply', async (_, emit) => {
    const replied = deferred();
    let seen;
    const listen = async (listener) => {
      seen = await database.stored();
      await replied.promise;
      await write(listener);
    };
    const { post, log, logs } = await start((caller) => emit(caller, replied.promise), listen);
    expect((await post()).status).toBe(201);
    replied.resolve();
    await until(async () => (await database.stored()).length === 2);
    expect(seen).toEqual(['caller']);
    expect(log.filter((line) => line === 'open A')).toHaveLength(2);
    expect(logs.errors).toEqual([]);
  });

  it.each([
    ['REQUIRED', 500, []],
    ['NESTED', 201, ['caller']],
  ])('keeps nothing of a suppressed failure with the propagation %s', async (propagation, status, stored) => {
    const listen = (listener) => write(listener).then(() => Promise.reject(new Error('half done')));
    const decorator = Transactional({ propagation: Propagation[propagation] });
    const { post } = await start(({ events }) => events.emitAsync('added'), listen, decorator);
    expect((await post()).status).toBe(status);
    expect(await database.stored()).toEqual(stored);
  });
});

describe('a listener', () => {
  const start = (providers, imports = []) =>
    standalone({ imports: [EventEmitterModule.forRoot(), ...imports], providers });

  it.each([
    ['joins through @UseExecution', nothing, ['open A', 'heard', 'close A']],
    [
      'starts just one execution of its own with @RunInExecution()',
      RunInExecution(),
      ['open A', 'open A', 'heard', 'close A', 'close A'],
    ],
  ])('%s', async (_, decorator, expected) => {
    const log = [];
    @Injectable()
    class Listener {
      @OnEvent('added')
      @UseExecution('A')
      @decorator
      handle() {
        log.push('heard');
      }
    }
    const { app } = await start([Listener, traced(log, 'A')]);
    await app.get(ExecutionRunner).run('A', () => app.get(EventEmitter2).emitAsync('added'));
    expect(log).toEqual(expected);
  });

  it('can be told by an `always` provider that it is closing, without opening that provider again', async () => {
    const log = [];
    @Injectable()
    class Listener {
      @OnEvent('done')
      handle() {
        log.push('heard');
      }
    }
    const useExecution = async (next, events) => {
      await next(log.push('open'));
      if (log.length < 5) await events.emitAsync('done');
    };
    const audit = { provide: 'AUDIT', inject: [EventEmitter2], useExecution };
    const { app } = await start([Listener, audit], [ExecutionModule.forRoot({ always: ['AUDIT'] })]);
    await app.get(ExecutionRunner).run([], nothing);
    expect(log).toEqual(['open', 'heard']);
  });

  it("injects the payload as EVENT_PAYLOAD, while its providers see the caller's request", async () => {
    @Injectable()
    class Listener {
      constructor(
        @Inject(EVENT_PAYLOAD) private readonly payload,
        @Inject('TENANT') private readonly tenant,
      ) {}

      @OnEvent('added')
      handle() {
        return [this.payload.from, this.tenant];
      }
    }
    const tenant = { provide: 'TENANT', inject: [REQUEST], useExecution: (next, { from }) => next(from) };
    const { app } = await start([Listener, tenant]);
    const emit = async (from) => (await app.get(EventEmitter2).emitAsync('added', { from }))[0];
    const joined = await app
      .get(ExecutionRunner)
      .run([], async () => [await emit('a'), await emit('b')], { request: { from: 'caller' } });
    expect(joined).toEqual([
      ['a', 'caller'],
      ['b', 'caller'],
    ]);
    expect(await emit('alone')).toEqual(['alone', 'alone']);
  });

  it('starts before emit() returns, as it does without a plan', async () => {
    const log = [];
    @Injectable()
    class Listener {
      constructor(@InjectLive('A') private readonly a) {}

      @OnEvent('added')
      handle() {
        log.push(this.a.name);
      }
    }
    const { app } = await start([Listener, traced(log, 'A')]);
    app.get(EventEmitter2).emit('added');
    expect(log).toEqual(['open A', 'A']);
  });

  it('stops start-up when it names a provider that does not exist', async () => {
    @Injectable()
    class Listener {
      @OnEvent('added')
      @UseExecution('ABSENT')
      handle() {}
    }
    await expect(start([Listener])).rejects.toThrow(/Cannot find ABSENT[^]*Listener.handle/);
  });
});
