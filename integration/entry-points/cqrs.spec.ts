import { describe, expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, Post, Scope, UseInterceptors } from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import {
  AsyncContext,
  CommandBus,
  CommandHandler,
  CqrsModule,
  EventBus,
  EventsHandler,
  ofType,
  QueryBus,
  QueryHandler,
  Saga,
} from '@nestjs/cqrs';
import { ExecutionRunner, InjectLive } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import {
  InjectTransactionalRepository,
  Transactional,
  TransactionalModule,
  Transactions,
} from 'nest-execution/typeorm';
import { map, timeout } from 'rxjs';
import { closeAfterTest, moduleOf, serve, standalone } from '../support/app.js';
import { service, traced } from '../support/providers.js';
import { deferred, until } from '../support/timing.js';
import { describeEntryPoint, Note, notesDatabase, WORK } from './cases.js';

const message = () =>
  class {
    constructor(readonly payload?) {}
  };

for (const [name, Handles, Bus, send, outcome] of [
  ['a command', CommandHandler, CommandBus, 'execute', 'reply'],
  ['a query', QueryHandler, QueryBus, 'execute', 'reply'],
  ['an event', EventsHandler, EventBus, 'publish', 'nothing'],
]) {
  describeEntryPoint({
    name: `${name} that no execution has sent`,
    outcome,
    contextType: 'standalone',
    async start({ imports, providers, logger }) {
      const Message = message();
      @Handles(Message)
      class Handler {
        constructor(@Inject(WORK) private readonly work) {}

        execute({ payload }) {
          return this.work.handle(payload);
        }

        handle(event) {
          return this.execute(event);
        }
      }
      const root = moduleOf({ imports: [...imports, CqrsModule.forRoot()], providers: [...providers, Handler] });
      const app = closeAfterTest(await NestFactory.createApplicationContext(root, { logger, abortOnError: false }));
      return (payload) => app.get(Bus)[send](new Message(payload));
    },
    expectFailure: (error, cause) => expect(error.message).toMatch(cause),
  });
}

const nothing = () => {};

describe.each([
  ['singleton', InjectLive],
  ['per-execution', Inject],
])('%s handlers', (_, Injects) => {
  const database = notesDatabase();
  const [Add, Count, Added, Noticed] = [message(), message(), message(), message()];

  @Injectable()
  class Notes {
    constructor(
      @InjectTransactionalRepository(Note) readonly repository,
      @Injects('A') readonly a,
    ) {}
  }

  @CommandHandler(Add)
  class AddHandler {
    constructor(private readonly notes: Notes) {}

    async execute({ payload }) {
      await this.notes.repository.insert({ text: payload });
      return RequestContext.id;
    }
  }

  @QueryHandler(Count)
  class CountHandler {
    constructor(private readonly notes: Notes) {}

    execute() {
      return this.notes.repository.count();
    }
  }

  @EventsHandler(Added)
  class AddedHandler {
    constructor(private readonly notes: Notes) {}

    async handle({ payload: delay }) {
      await delay;
      await this.notes.repository.insert({ text: 'event' });
    }
  }

  @Injectable()
  class Sagas {
    @Saga()
    noticed = (events) =>
      events.pipe(
        ofType(Noticed),
        map(() => new Add('saga')),
      );
  }

  /** `body` is a route that reaches nothing but the buses, through a service. */
  async function start(body, { onRoute = nothing, onService = nothing, imports = [] } = {}) {
    @Injectable()
    class Sender {
      constructor(
        readonly commands: CommandBus,
        readonly queries: QueryBus,
        readonly events: EventBus,
        readonly transactions: Transactions,
      ) {}

      @onService
      send() {
        return body(this);
      }
    }
    @Controller()
    class Caller {
      constructor(private readonly sender: Sender) {}

      @Post()
      @onRoute
      post() {
        return this.sender.send();
      }
    }
    const { call, logs } = await serve({
      imports: [...database.imports(), ...imports, CqrsModule.forRoot(), RequestContextModule.forRoot()],
      controllers: [Caller],
      providers: [Sender, Notes, AddHandler, CountHandler, AddedHandler, Sagas, traced([], 'A')],
    });
    return { post: () => call('/', { method: 'POST', headers: { 'x-request-id': 'the-request' } }), logs };
  }

  it.each([
    ['@Transactional() on the route', () => ({ onRoute: Transactional() }), []],
    ['@Transactional() on a service', () => ({ onService: Transactional() }), []],
    ['always', () => ({ imports: [TransactionalModule.forRoot({ always: true })] }), []],
    ['nothing, so that each command commits alone', () => ({}), ['a', 'b']],
  ])('take the transaction and the context of a caller that has %s', async (_, options, stored) => {
    const seen = [];
    const { post } = await start(async ({ commands, queries }) => {
      seen.push(
        await commands.execute(new Add('a')),
        await commands.execute(new Add('b')),
        await queries.execute(new Count()),
      );
      throw new Error('changed my mind');
    }, options());
    expect((await post()).status).toBe(500);
    expect(seen).toEqual(['the-request', 'the-request', 2]);
    expect(await database.stored()).toEqual(stored);
  });

  it('store nothing for a caller that an interceptor has given up on', async () => {
    const [replied, refused] = [deferred(), deferred()];
    const body = async ({ commands }) => {
      await replied.promise;
      await commands.execute(new Add('late')).then(refused.resolve, refused.resolve);
    };
    const impatient = UseInterceptors({ intercept: (_, next) => next.handle().pipe(timeout(20)) });
    const { post } = await start(body, {
      onRoute: impatient,
      imports: [TransactionalModule.forRoot({ always: true })],
    });
    expect((await post()).status).toBe(500);
    replied.resolve();
    expect(await refused.promise).toMatchObject({ code: 'EXECUTION_ABANDONED' });
    expect(await database.stored()).toEqual([]);
  });

  it("give an event's handler that outlives the transaction one of its own", async () => {
    const replied = deferred();
    const { post, logs } = await start(({ events }) => events.publish(new Added(replied.promise)), {
      onRoute: Transactional(),
    });
    await post();
    replied.resolve();
    await until(async () => (await database.stored()).length > 0);
    expect([await database.stored(), logs.errors]).toEqual([['event'], []]);
  });

  it('run events and sagas that are published after commit in transactions of their own', async () => {
    const replied = deferred();
    const body = async ({ commands, events, transactions }) => {
      await commands.execute(new Add('command'));
      transactions.onCommit(() => events.publishAll([new Added(replied.promise), new Noticed()]));
    };
    const { post, logs } = await start(body, { onRoute: Transactional() });
    expect((await post()).status).toBe(201);
    replied.resolve();
    await until(async () => (await database.stored()).length === 3);
    expect(await database.stored()).toEqual(['command', 'event', 'saga']);
    expect(logs.errors).toEqual([]);
  });

  it('inject the AsyncContext as REQUEST, and share a request scope through it', async () => {
    const Look = message();
    @CommandHandler(Look)
    class LookHandler {
      constructor(@Injects('SEEN') private readonly seen) {}

      execute() {
        return { ...this.seen };
      }
    }
    const seen = {
      provide: 'SEEN',
      inject: [REQUEST, 'SCOPED'],
      useExecution: (next, request, scoped) => next({ request, scoped }),
    };
    const scoped = { provide: 'SCOPED', scope: Scope.REQUEST, useFactory: () => ({}) };
    const { app } = await standalone({ imports: [CqrsModule.forRoot()], providers: [LookHandler, seen, scoped] });
    const look = (context) => app.get(CommandBus).execute(new Look(), context);
    const context = new AsyncContext();
    const [first, second, other] = [await look(context), await look(context), await look(new AsyncContext())];
    expect(first.request).toBe(context);
    expect(second.scoped).toBe(first.scoped);
    expect(other.scoped).not.toBe(first.scoped);
  });
});

describe.each([
  ['a command', CommandHandler, CommandBus, 'execute'],
  ['a query', QueryHandler, QueryBus, 'execute'],
  ['an event', EventsHandler, EventBus, 'publish'],
])('%s that an execution sends with an AsyncContext', (_, Handles, Bus, send) => {
  const database = notesDatabase();

  it.each([
    ['per-execution', ['A']],
    ['request-scoped', []],
  ])("has that context's scope in a %s handler, and its caller's providers", async (_, tokens) => {
    const [Look, log] = [message(), []];
    const Scoped = service('Scoped', [REQUEST], { scope: Scope.REQUEST });
    const User = service('User', tokens);
    @Handles(Look)
    @Injectable()
    class Handler {
      @Inject(Scoped) scoped;
      @Inject(User) user;
      @InjectTransactionalRepository(Note) notes;

      async execute({ payload }) {
        await this.notes.insert({ text: `note ${await this.notes.count()}` });
        payload.resolve({ scoped: this.scoped, lent: this.user.dependencies[0], count: await this.notes.count() });
      }

      handle(event) {
        return this.execute(event);
      }
    }
    const { app } = await standalone({
      imports: [...database.imports(), TransactionalModule.forRoot({ always: true }), CqrsModule.forRoot()],
      providers: [Handler, Scoped, User, traced(log, 'A')],
    });
    async function look(context?) {
      const seen = deferred();
      await app.get(Bus)[send](new Look(seen), ...(context ? [context] : []));
      return seen.promise;
    }
    const [one, two] = [new AsyncContext(), new AsyncContext()];
    const failing = app.get(ExecutionRunner).run(['A', Scoped], async (a, own) => {
      throw { a, own, seen: [await look(one), await look(two), await look(one), await look()] };
    });
    const { a, own, seen } = await failing.catch((thrown) => thrown);
    expect(seen[0].scoped.dependencies[0]).toBe(one);
    expect(seen[1].scoped.dependencies[0]).toBe(two);
    expect(seen[2].scoped).toBe(seen[0].scoped);
    expect(seen[3].scoped).toBe(own);
    expect(seen.map(({ lent, count }) => [lent === a, count])).toEqual(
      [1, 2, 3, 4].map((count) => [tokens.length > 0, count]),
    );
    expect([log, await database.stored()]).toEqual([['open A', 'fail A'], []]);

    // A context that outlives one execution brings nothing of it to the next.
    expect(await app.get(ExecutionRunner).run('A', () => look(one))).toMatchObject({
      scoped: seen[0].scoped,
      count: 1,
    });
    expect(await database.stored()).toEqual(['note 0']);
  });
});

it('refuses a per-execution saga at start-up', async () => {
  @Injectable()
  class Sagas {
    @Inject('A') readonly a;
    @Saga() nothing = (events) => events;
  }
  await expect(standalone({ imports: [CqrsModule.forRoot()], providers: [Sagas, traced([], 'A')] })).rejects.toThrow(
    /saga/i,
  );
});

it("leaves alone an application's own classes that have the names of the buses", async () => {
  const [Commands, Events] = [service('CommandBus'), service('EventBus')];
  const { app } = await standalone({ providers: [Commands, Events, traced([], 'A')] });
  expect(Object.getOwnPropertyNames(app.get(Commands))).toEqual(['dependencies']);
});
