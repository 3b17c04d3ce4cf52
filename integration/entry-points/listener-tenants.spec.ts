import { describe, expect, it } from '@jest/globals';
import {
  Controller,
  Get,
  Global,
  Inject,
  Injectable,
  Module,
  Post,
  Scope,
  StreamableFile,
  UseGuards,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { AsyncContext, CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { EXECUTION_CONTEXT, HoldExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import {
  InjectTransactionalRepository,
  Transactional,
  TransactionalModule,
  Transactions,
} from 'nest-execution/typeorm';
import { Readable } from 'node:stream';
import { serve } from '../support/app.js';
import { deferred } from '../support/timing.js';
import { Note, notesDatabase } from './cases.js';

const database = notesDatabase();

/** The ways to write a tenant's provider. Each reads `user`, which a payload may well have too. */
const TENANTS = {
  'an execution provider': { inject: [REQUEST], useExecution: (next, request) => next(request.user) },
  'a request-scoped factory': { inject: [REQUEST], scope: Scope.REQUEST, useFactory: (request) => request.user },
  'a reader of the ExecutionContext': {
    inject: [EXECUTION_CONTEXT],
    useExecution: (next, context) => next(context.switchToHttp().getRequest().user),
  },
};

const authenticate = {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = request.headers['x-request-id'];
    return true;
  },
};

function imports(tenant) {
  @Global()
  @Module({ providers: [{ provide: 'TENANT', ...tenant }], exports: ['TENANT'] })
  class TenantModule {}
  const onBegin = (manager, id) => manager.query(`SELECT set_config('app.tenant', $1, true)`, [id]);
  return [
    ...database.imports(),
    TransactionalModule.forRoot({ imports: [TenantModule], tenantFrom: 'TENANT', onBegin }),
    RequestContextModule.forRoot(),
    EventEmitterModule.forRoot(),
    CqrsModule.forRoot(),
  ];
}

@Injectable()
class Ledger {
  @InjectTransactionalRepository(Note) notes;

  async look() {
    const [{ tenant, transaction }] = await this.notes.query(
      `SELECT current_setting('app.tenant') AS tenant, txid_current()::text AS transaction`,
    );
    return { tenant, transaction, id: RequestContext.id, mark: RequestContext.get('mark') };
  }
}

class Paid {
  readonly user = 'the payload';
  readonly seen = deferred();
  /** How many more times it is sent on from a commit hook. */
  constructor(readonly relays = 0) {}
}

const nothing = () => {};

describe.each([
  ['a listener', nothing, (app, message) => app.get(EventEmitter2).emitAsync('paid', message)],
  ['an event handler', EventsHandler, (app, message) => app.get(EventBus).publish(message)],
  ['a command handler', CommandHandler, (app, message) => app.get(CommandBus).execute(message)],
])('%s', (_, Handles, sendOn) => {
  async function start(tenant, scope, sendWith = sendOn) {
    const send = async (message) => (await sendWith(app, message), message.seen.promise);

    @Injectable({ scope })
    class Handler {
      constructor(
        private readonly ledger: Ledger,
        private readonly transactions: Transactions,
      ) {}

      @OnEvent('paid')
      async handle({ seen, relays }) {
        if (relays === 0) seen.resolve(await this.ledger.look().catch((error) => ({ error: error.message })));
        else this.transactions.onCommit(async () => seen.resolve(await send(new Paid(relays - 1))));
      }

      execute(message) {
        return this.handle(message);
      }
    }
    Handles(Paid)?.(Handler);

    const seen = [];
    @Controller()
    @UseGuards(authenticate)
    class Routes {
      @Inject(Transactions) transactions;

      @Post('hook')
      @Transactional()
      hook() {
        RequestContext.set('mark', 'set');
        this.transactions.onCommit(async () => seen.push(await send(new Paid())));
      }

      @Post('relay')
      @Transactional()
      relay() {
        RequestContext.set('mark', 'set');
        this.transactions.onCommit(async () => seen.push(await send(new Paid(2))));
      }

      @Post('unplanned')
      async unplanned() {
        RequestContext.set('mark', 'set');
        seen.push(await send(new Paid()));
      }
    }
    const { app, call, logs } = await serve({
      imports: imports(tenant),
      controllers: [Routes],
      providers: [Ledger, Handler],
    });
    return async (path) => {
      const users = ['ann', 'bob', 'cy'];
      await Promise.all(users.map((user) => call(path, { method: 'POST', headers: { 'x-request-id': user } })));
      const sorted = seen.splice(0).sort((one, other) => String(one.id).localeCompare(other.id));
      expect([sorted, logs.errors]).toMatchObject([users.map((id) => ({ tenant: id, id, mark: 'set' })), []]);
    };
  }

  describe.each(Object.entries(TENANTS))('whose tenant comes from %s', (_, tenant) => {
    it.each([
      ['a singleton', Scope.DEFAULT],
      ['request-scoped', Scope.REQUEST],
    ])("has its request's tenant, context and id when it is %s", async (_, scope) => {
      const expectOwnRequest = await start(tenant, scope);
      for (const path of ['/hook', '/relay', '/unplanned']) await expectOwnRequest(path);
    });
  });

  if (Handles !== CommandHandler) return;
  it("has its request's tenant when a commit hook gives it an AsyncContext", async () => {
    const send = (app, message) =>
      app.get(CommandBus).execute(message, Object.assign(new AsyncContext(), { user: 'other' }));
    await (
      await start(TENANTS['a request-scoped factory'], Scope.REQUEST, send)
    )('/hook');
  });
});

it("runs the generator of a held file in the handler's transaction, with its tenant", async () => {
  @Controller()
  @UseGuards(authenticate)
  class Export {
    @Inject(Ledger) ledger;

    @Get()
    @HoldExecution()
    async get() {
      const { ledger } = this;
      const first = await ledger.look();
      async function* rows() {
        for (let count = 0; count < 3; count++) {
          const { tenant, transaction } = await ledger.look();
          yield `${tenant} ${transaction === first.transaction};${' '.repeat(1 << 20)}`;
        }
      }
      return new StreamableFile(Readable.from(rows()));
    }
  }
  const tenant = TENANTS['an execution provider'];
  const { call } = await serve({ imports: imports(tenant), controllers: [Export], providers: [Ledger] });
  const { body } = await call('/', { headers: { 'x-request-id': 'ann' } });
  expect(body.split(';').map((row) => row.trim())).toEqual(['ann true', 'ann true', 'ann true', '']);
});
