import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import {
  Body,
  Catch,
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Param,
  ParseIntPipe,
  Post,
  Scope,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { getRepositoryToken } from '@nestjs/typeorm';
import { ExecutionModule, ExecutionRunner, RunInExecution } from 'nest-execution';
import {
  InjectTransactionalEntityManager,
  InjectTransactionalRepository,
  Transactional,
  TransactionalModule,
  Transactions,
} from 'nest-execution/typeorm';
import pg from 'pg';
import { catchError, from, of, retry, timeout } from 'rxjs';
import { DataSource, QueryFailedError } from 'typeorm';
import { platforms, serve } from '../support/app.js';
import { deferred, sleep } from '../support/timing.js';
import { fail, failureOf, ignore, postgres, typeOrmRoot } from './support/backends.js';
import { Item } from './support/entities.js';

const database = postgres();
const { ids } = database;
const POST = { method: 'POST' };

// An amount of 13 breaks a constraint that is checked only at COMMIT; each COMMIT of an amount of 7 is slow.
beforeAll(() =>
  database.query(`
    CREATE FUNCTION check_item() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF NEW.amount = 13 THEN RAISE EXCEPTION 'unlucky' USING ERRCODE = '23514'; END IF;
      IF NEW.amount = 7 THEN PERFORM pg_sleep(0.1); END IF;
      RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER check_item AFTER INSERT ON item INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION check_item()`),
);

const handWritten = {
  providers: [
    {
      provide: getRepositoryToken(Item),
      inject: [DataSource],
      useExecution: (next, db) => db.transaction((em) => next(em.getRepository(Item))),
    },
  ],
};
const forFeature = { imports: [TransactionalModule.forFeature([Item])] };

/** A statement that waits for a lock which is given up only when the test ends. */
async function stuck(items) {
  const holder = new pg.Client({ connectionString: database.url });
  holders.push(holder);
  await holder.connect();
  await holder.query('SELECT pg_advisory_lock(1)');
  await items.query('SELECT pg_advisory_xact_lock(1)');
}

const holders = [];
afterEach(() => Promise.all(holders.splice(0).map((holder) => holder.end())));

const intercept = (...operators) => UseInterceptors({ intercept: (_, next) => next.handle().pipe(...operators) });

describe.each(platforms)('on %s', (platform) => {
  describe.each([
    ['a hand-written provider', handWritten],
    ['forFeature', forFeature],
  ])('with %s', (_, { imports = [], providers = [] }) => {
    @Injectable({ scope: Scope.REQUEST })
    class ItemService {
      constructor(@InjectTransactionalRepository(Item) readonly items) {}
    }

    @Catch(QueryFailedError)
    class DatabaseFilter {
      catch(error, host) {
        host.switchToHttp().getResponse().status(409).send({ code: error.driverError.code });
      }
    }

    @Controller()
    @UseFilters(DatabaseFilter)
    @UseGuards({ canActivate: (context) => !context.switchToHttp().getRequest().headers['x-deny'] })
    class ItemController {
      constructor(@Inject(ItemService) readonly service) {}

      @Post(':id')
      async create(@Param('id', ParseIntPipe) id, @Body() { amount = 0, throws = false }) {
        await this.service.items.save({ id, amount });
        await this.service.items.save({ id: id + 1000 });
        if (throws) fail();
      }
    }

    @Module({ imports, providers: [ItemService, ...providers], controllers: [ItemController] })
    class ItemModule {}

    async function start() {
      const statements = [];
      const logger = { logQuery: (sql) => statements.push(sql), logQueryError: ignore, log: ignore };
      const served = await serve({ imports: [typeOrmRoot(database, { logger }), ItemModule] }, { platform });
      statements.length = 0;
      return { ...served, statements };
    }

    test('each of many overlapping requests commits or rolls back as a whole', async () => {
      const { call } = await start();
      const replies = await Promise.all([1, 2, 3, 4, 5, 6].map((id) => call(`/${id}`, { json: { throws: id > 3 } })));
      expect(replies.map(({ status }) => status)).toEqual([201, 201, 201, 500, 500, 500]);
      expect(await ids()).toEqual([1, 2, 3, 1001, 1002, 1003]);
    });

    test('a constraint that fails only at COMMIT goes through the filters', async () => {
      const { call } = await start();
      expect(await call('/1', { json: { amount: 13 } })).toMatchObject({ status: 409, body: { code: '23514' } });
      expect(await ids()).toEqual([]);
    });

    test('the row is readable from another connection when the reply arrives', async () => {
      const { call } = await start();
      await call('/1', { json: { amount: 7 } });
      expect(await ids()).toEqual([1, 1001]);
    });

    test('a 403 from a guard and a 400 from a pipe open no transaction', async () => {
      const { call, statements } = await start();
      expect((await call('/1', { json: {}, headers: { 'x-deny': 'yes' } })).status).toBe(403);
      expect((await call('/one', { json: {} })).status).toBe(400);
      expect(statements).toEqual([]);
      await call('/1', { json: {} });
      expect(statements.filter((sql) => /^(BEGIN|START|COMMIT)/.test(sql))).toHaveLength(2);
    });
  });

  function start(controller, { root = {}, imports = [], providers = [] } = {}) {
    return serve(
      {
        imports: [typeOrmRoot(database), TransactionalModule.forRoot(root), ...forFeature.imports, ...imports],
        controllers: [controller],
        providers,
      },
      { platform },
    );
  }

  class Base {
    @InjectTransactionalRepository(Item) items;
    @InjectTransactionalEntityManager() manager;
    @Inject(Transactions) tx;
  }

  test('repositories of several modules and the manager share one transaction, and stay singletons', async () => {
    let built = 0;
    @Injectable()
    class Other {
      constructor(@InjectTransactionalRepository(Item) readonly items) {
        built++;
      }
    }
    @Module({ imports: [TransactionalModule.forFeature([Item])], providers: [Other], exports: [Other] })
    class OtherModule {}
    @Controller()
    class Routes extends Base {
      @Inject(Other) other;
      @Get() async read() {
        const users = [this.items, this.manager, this.other.items];
        const rows = await Promise.all(users.map((user) => user.query('SELECT txid_current() AS id')));
        return [...new Set(rows.map(([{ id }]) => id))];
      }
    }
    const { call } = await serve(
      { imports: [typeOrmRoot(database), ...forFeature.imports, OtherModule], controllers: [Routes] },
      { platform },
    );
    const [first, second] = [(await call('/')).body, (await call('/')).body];
    expect([first.length, second.length, built]).toEqual([1, 1, 1]);
    expect(first).not.toEqual(second);
  });

  test('a caught failure is a 500 whose SQL goes to the log only', async () => {
    @Controller()
    class Routes extends Base {
      @Post() async create() {
        await this.items.insert({ id: 1 });
        await this.items.insert({ id: 1 }).catch(ignore);
      }
    }
    const { call, logs } = await start(Routes);
    expect((await call('/', POST)).body).toEqual({ statusCode: 500, message: 'Internal server error' });
    expect(logs.errors.join()).toContain('INSERT INTO "item"');
  });

  describe.each(['outside', 'inside'])('an interceptor %s the transaction', (where) => {
    function wrapped(...operators) {
      if (where === 'outside') return intercept(...operators);
      class Inside {
        intercept(_, next) {
          return next.handle().pipe(...operators);
        }
      }
      InjectTransactionalRepository(Item)(Inside.prototype, 'items');
      return UseInterceptors(Inside);
    }

    test('that turns an error into a reply keeps the reply and stores nothing', async () => {
      @Controller()
      class Routes extends Base {
        @Post()
        @wrapped(catchError(() => of('fallback')))
        create() {
          return this.items.insert({ id: 1 }).then(fail);
        }
      }
      const { call } = await start(Routes);
      expect(await call('/', POST)).toMatchObject({ status: 201, body: 'fallback' });
      expect(await ids()).toEqual([]);
    });

    test('that runs the handler again never stores the failed run', async () => {
      let runs = 0;
      @Controller()
      class Routes extends Base {
        @Post()
        @wrapped(retry(1))
        async create() {
          await this.items.insert({ id: ++runs });
          if (runs === 1) fail();
        }
      }
      const { call } = await start(Routes);
      expect([(await call('/', POST)).status, await ids()]).toEqual(where === 'outside' ? [201, [2]] : [500, []]);
    });

    test('that gives up on the handler stores nothing', async () => {
      const [resume, late] = [deferred(), deferred()];
      @Controller()
      class Routes extends Base {
        @Post()
        @wrapped(timeout({ first: 200, with: () => of('too slow') }))
        async create() {
          await this.items.insert({ id: 1 });
          await resume.promise;
          late.resolve(failureOf(this.items.insert({ id: 2 })));
        }
      }
      const { call } = await start(Routes);
      expect((await call('/', POST)).body).toBe('too slow');
      resume.resolve();
      expect((await late.promise).code).toBe('TRANSACTION_ENDED');
      expect(await ids()).toEqual([]);
    });

    test('that gives up does not wait for a statement that is stuck', async () => {
      @Controller()
      class Routes extends Base {
        @Post()
        @wrapped(timeout({ first: 500, with: () => of('too slow') }))
        async create() {
          await this.items.insert({ id: 1 });
          await stuck(this.items);
        }
      }
      const { call } = await start(Routes, { root: { acquireTimeout: 600_000 } });
      expect((await call('/', POST)).body).toBe('too slow');
      expect(await ids()).toEqual([]);
    });
  });

  test('@Transactional on a controller or handler configures the one transaction', async () => {
    @Controller()
    @Transactional({ isolation: 'REPEATABLE READ' })
    class Routes extends Base {
      @Get('class') inherited() {
        return this.level();
      }
      @Get('below') @Transactional({ isolation: 'SERIALIZABLE' }) below() {
        return this.level();
      }
      @Transactional({ isolation: 'SERIALIZABLE' }) @Get('above') above() {
        return this.level();
      }
      @Get('never') @Transactional({ propagation: 'NEVER' }) never() {
        return { active: this.tx.isActive() };
      }
      @Get('mandatory') @Transactional({ propagation: 'MANDATORY' }) mandatory() {}
      async level() {
        return (await this.manager.query('SHOW transaction_isolation'))[0].transaction_isolation;
      }
    }
    const { call } = await start(Routes);
    const bodies = await Promise.all(
      ['class', 'below', 'above', 'never'].map(async (path) => (await call(`/${path}`)).body),
    );
    expect(bodies).toEqual(['repeatable read', 'serializable', 'serializable', { active: false }]);
    expect((await call('/mandatory')).status).toBe(500);
  });

  test('REQUIRES_NEW on a handler does not begin a second transaction', async () => {
    @Injectable()
    class Writer {
      @InjectTransactionalRepository(Item) items;
      async canActivate() {
        return Boolean(await this.items.insert({ id: 1 }));
      }
    }
    @Controller()
    class Routes extends Base {
      @Get() @UseGuards(Writer) @Transactional({ propagation: 'REQUIRES_NEW' }) async read() {
        return { seen: await this.items.count() };
      }
    }
    expect((await (await start(Routes)).call('/')).body).toEqual({ seen: 1 });
  });

  test.each([
    [false, 500, []],
    [true, 201, [1]],
  ])('always: %s, for a repository that is not reached by injection', async (always, status, rows) => {
    @Controller()
    class Routes {
      @Inject(ModuleRef) moduleRef;
      @Post() async create() {
        await this.moduleRef.get(getRepositoryToken(Item), { strict: false }).insert({ id: 1 });
      }
    }
    const { call } = await start(Routes, { root: { always } });
    expect([(await call('/', POST)).status, await ids()]).toEqual([status, rows]);
  });

  test('an @Sse() handler has a transaction only if it asks for one', async () => {
    @Controller()
    class Routes extends Base {
      @Sse('plain') plain() {
        const active = this.tx.isActive();
        return from(this.items.count().then((count) => ({ data: { active, count } })));
      }
      @Sse('asking') @Transactional() asking() {
        return from(this.items.insert({ id: 1 }).then(() => ({ data: 'stored' })));
      }
    }
    const { call } = await start(Routes);
    expect((await call('/plain')).body).toContain('{"active":false,"count":0}');
    expect((await call('/asking')).body).toContain('stored');
    expect(await ids()).toEqual([1]);
  });

  test('an execution that starts inside another has a transaction of its own, or none', async () => {
    @Injectable()
    class Job extends Base {
      @RunInExecution() @Transactional({ isolation: 'SERIALIZABLE' }) below() {
        return this.items.insert({ id: 3 }).then(() => this.items.query('SHOW transaction_isolation'));
      }
      @Transactional({ isolation: 'SERIALIZABLE', propagation: 'REQUIRES_NEW' }) @RunInExecution() above() {
        return this.items.query('SHOW transaction_isolation');
      }
    }
    let seen;
    @Controller()
    class Routes extends Base {
      @Inject(ExecutionRunner) runner;
      @Inject(Job) job;
      @Post() async create() {
        await this.items.insert({ id: 1 });
        await this.runner.run(getRepositoryToken(Item), (items) => items.insert({ id: 2 }));
        seen = [
          await this.runner.run(Transactions, (tx) => tx.isActive()),
          await this.job.below(),
          await this.job.above(),
        ];
        fail();
      }
    }
    await (await start(Routes, { providers: [Job] })).call('/', POST);
    const level = [{ transaction_isolation: 'serializable' }];
    expect({ seen, rows: await ids() }).toEqual({ seen: [false, level, level], rows: [2, 3] });
  });

  test.each([
    ['lets a running request commit', 20_000, () => sleep(300), [1, 2]],
    ['rolls back a request that outlasts the limit', 100, () => deferred().promise, []],
    ['rolls back a request that is stuck in a statement', 100, stuck, []],
  ])('app.close() %s', async (_, shutdownTimeout, pause, rows) => {
    const begun = deferred();
    @Controller()
    class Routes extends Base {
      @Post() async create() {
        begun.resolve(await this.items.insert({ id: 1 }));
        await pause(this.items);
        await this.items.insert({ id: 2 });
      }
    }
    const { app, call } = await start(Routes, { imports: [ExecutionModule.forRoot({ shutdownTimeout })] });
    const reply = call('/', POST).catch(ignore);
    await begun.promise;
    await app.close();
    expect(await ids()).toEqual(rows);
    expect((await reply)?.status === 201).toBe(rows.length > 0);
  });
});
