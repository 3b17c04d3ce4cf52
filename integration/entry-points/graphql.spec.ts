import { describe, expect, it } from '@jest/globals';
import { Plugin } from '@nestjs/apollo';
import { Catch, Inject, Injectable, ParseIntPipe, Scope, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import {
  Args,
  CONTEXT,
  Field,
  GqlExecutionContext,
  Mutation,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Scalar,
  Subscription,
} from '@nestjs/graphql';
import DataLoader from 'dataloader';
import {
  EXECUTION_CONTEXT,
  EXECUTION_SIGNAL,
  ExecutionModule,
  InjectLive,
  RunInExecution,
  UseExecution,
} from 'nest-execution';
import {
  InjectTransactionalRepository,
  Transactional,
  TransactionalModule,
  Transactions,
} from 'nest-execution/typeorm';
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, on } from 'node:events';
import { map } from 'rxjs';
import { DataSource } from 'typeorm';
import { traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';
import { Note, notesDatabase } from './cases.js';
import { drivers, serveGraphql } from './graphql-servers.js';

const typeDefs = `
  type Item { id: Int, label: String, plain: String }
  type Query { value(input: String): String, items(count: Int): [Item] }
  type Mutation { add(text: String): String }
  type Subscription { added: String }`;

@Resolver()
class ItemsResolver {
  @Query('items')
  items(@Args('count') count) {
    return Array.from({ length: count }, (_, id) => ({ id }));
  }
}

/** Counts what is handed to pg, by its first word. A BEGIN that travels with the first statement is not seen. */
function countStatements(app) {
  const counts = {};
  app.get(DataSource).driver.master.on('acquire', (client) => {
    if (Object.hasOwn(client, 'query')) return;
    const query = client.query;
    client.query = (sql, ...rest) => {
      const [word] = (sql.text ?? sql).replace('START', 'BEGIN').split(/[ ;]/);
      // The first statement of an application also has the catalog read.
      if (!/\bpg_class\b/.test(sql.text ?? sql)) counts[word] = (counts[word] ?? 0) + 1;
      return query.call(client, sql, ...rest);
    };
  });
  return counts;
}

describe.each(drivers)('GraphQL on %s', (driver) => {
  const database = notesDatabase();
  const serve = (providers, imports = [], graphql = {}) =>
    serveGraphql(driver, { typeDefs, ...graphql }, { imports, providers });

  describe('root fields', () => {
    it('commits or rolls back each mutation of a document alone', async () => {
      @Resolver()
      class NotesResolver {
        constructor(@InjectTransactionalRepository(Note) private readonly notes) {}

        @Mutation('add')
        async add(@Args('text') text) {
          await this.notes.insert({ text });
          if (text === 'second') throw new Error('refused');
          return text;
        }
      }
      const { ask } = await serve([NotesResolver], database.imports());
      const body = await ask('mutation { a: add(text: "first") b: add(text: "second") c: add(text: "third") }');
      expect(body).toMatchObject({
        data: { a: 'first', b: null, c: 'third' },
        errors: [{ message: 'refused', path: ['b'] }],
      });
      expect(await database.stored()).toEqual(['first', 'third']);
    });

    it("takes a tenant's late reads until the whole operation has been answered", async () => {
      let countLate;
      @Resolver()
      class ValueResolver {
        constructor(@InjectTransactionalRepository(Note) private readonly notes) {}

        @Query('items')
        items() {
          countLate = AsyncResource.bind(() => this.notes.count());
          return [{ id: sleep(20).then(countLate) }];
        }
      }
      const { ask } = await serve(
        [ValueResolver],
        [...database.imports(), TransactionalModule.forRoot({ onBegin() {} })],
      );
      expect(await ask('{ items { id } }')).toEqual({ data: { items: [{ id: 0 }] } });
      await expect(countLate()).rejects.toThrow('has been answered');
    });

    it('gives each root field its own execution, and the operation one request scope', async () => {
      let [lent, scoped] = [0, 0];
      @Resolver()
      class ValueResolver {
        constructor(
          @Inject('LENT') private readonly lent,
          @Inject('SCOPED') private readonly scoped,
        ) {}

        @Query('value')
        value() {
          return `${this.lent} ${this.scoped}`;
        }
      }
      const { ask } = await serve(
        [
          ValueResolver,
          { provide: 'LENT', useExecution: (next) => next(++lent) },
          { provide: 'SCOPED', inject: [CONTEXT], useFactory: async ({ user }) => `${user}${++scoped}` },
        ],
        [],
        { context: () => ({ user: 'u' }) },
      );
      expect(await ask('{ a: value b: value }')).toEqual({ data: { a: '1 u1', b: '2 u1' } });
      expect(await ask('{ a: value b: value }')).toEqual({ data: { a: '3 u2', b: '4 u2' } });
    });

    it('opens nothing for a refused or invalid call, and lets interceptors see the outcome after closing', async () => {
      const log = [];
      const guard = { canActivate: (context) => GqlExecutionContext.create(context).getArgs().input !== '0' };
      const interceptor = { intercept: (_, next) => next.handle().pipe(map((value) => `${value}, ${log.at(-1)}`)) };
      @Resolver()
      class ValueResolver {
        constructor(
          @Inject('A') readonly a,
          @Inject(EXECUTION_CONTEXT) private readonly context,
        ) {}

        @Query('value')
        @UseGuards(guard)
        @UseInterceptors(interceptor)
        value(@Args('input', ParseIntPipe) input) {
          const { context } = this;
          return [input + 1, context.getType(), context.getHandler() === ValueResolver.prototype.value].join(' ');
        }
      }
      const { ask } = await serve([ValueResolver, traced(log, 'A')]);
      expect((await ask('{ value(input: "0") }')).errors[0].message).toBe('Forbidden resource');
      expect((await ask('{ value(input: "x") }')).errors[0].message).toMatch(/Validation failed/);
      expect(log).toEqual([]);
      expect(await ask('{ value(input: "1") }')).toEqual({ data: { value: '2 graphql true, close A' } });
    });

    it('runs a global guard inside the provider that it injects', async () => {
      const log = [];
      @Injectable()
      class Guard {
        constructor(@Inject('A') private readonly a) {}
        canActivate = () => log.push(`guard ${this.a.name}`) > 0;
      }
      const { ask } = await serve([ItemsResolver, traced(log, 'A'), { provide: APP_GUARD, useClass: Guard }]);
      expect(await ask('{ items(count: 1) { id } }')).toEqual({ data: { items: [{ id: 0 }] } });
      expect(log).toEqual(['open A', 'guard A', 'close A']);
    });

    it('gives a filter an execution of its own, and keeps an error that the filter leaves alone', async () => {
      const log = [];
      @Catch()
      class Filter {
        constructor(
          @Inject('A') readonly a,
          @Inject('SCOPED') private readonly scoped,
        ) {}

        catch(error) {
          return error.message === 'mine' ? `handled for ${this.scoped.mark}` : undefined;
        }
      }
      @Resolver()
      class ValueResolver {
        constructor(
          @Inject('A') readonly a,
          @Inject('SCOPED') private readonly scoped,
        ) {}

        @Query('value')
        @UseFilters(Filter)
        value(@Args('input') input) {
          this.scoped.mark = 'this operation';
          throw new Error(input);
        }
      }
      const scoped = { provide: 'SCOPED', scope: Scope.REQUEST, useFactory: () => ({}) };
      const { ask } = await serve([ValueResolver, traced(log, 'A'), scoped]);
      expect(await ask('{ value(input: "mine") }')).toEqual({ data: { value: 'handled for this operation' } });
      expect(log).toEqual(['open A', 'fail A', 'open A', 'close A']);
      expect((await ask('{ value(input: "other") }')).errors).toMatchObject([{ message: 'other' }]);
    });

    it('runs one execution for a resolver that also has @RunInExecution()', async () => {
      const log = [];
      @Resolver()
      class ValueResolver {
        constructor(@InjectLive('A') private readonly a) {}

        @Query('value')
        @RunInExecution()
        value(@Args('input') input) {
          return input + this.a.name;
        }
      }
      const { app, ask } = await serve([ValueResolver, traced(log, 'A')]);
      expect(await ask('{ value(input: "x") }')).toEqual({ data: { value: 'xA' } });
      expect(log).toEqual(['open A', 'close A']);
      expect(await app.get(ValueResolver).value('y')).toBe('yA');
    });

    it.each(['HTTP', 'a socket'])('fires the signal when the client leaves %s', async (way) => {
      const signals = [];
      @Resolver()
      class ValueResolver {
        constructor(@Inject(EXECUTION_SIGNAL) private readonly signal) {}

        @Query('value')
        value() {
          signals.push(this.signal);
          return new Promise((resolve) => this.signal.addEventListener('abort', () => resolve('left')));
        }
      }
      const { ask, connect } = await serve([ValueResolver]);
      const [query, controller] = ['{ a: value b: value }', new AbortController()];
      const client = way === 'HTTP' ? undefined : connect();
      (client?.iterate({ query }).next() ?? ask(query, {}, { signal: controller.signal })).catch(() => {});
      await until(() => signals.length === 2);
      expect(signals.map(({ aborted }) => aborted)).toEqual([false, false]);
      controller.abort();
      await client?.dispose();
      await until(() => signals.every(({ aborted }) => aborted));
    });
  });

  describe('field resolvers', () => {
    it.each(['request-scoped', 'per-execution'])(
      'resolves 100 items on a %s class with one batch and no transaction',
      async (scope) => {
        const batches = [];
        @Injectable({ scope: Scope.REQUEST })
        class Labels {
          constructor(@InjectTransactionalRepository(Note) private readonly notes) {}

          readonly loader = new DataLoader(async (ids) => {
            batches.push(ids.length);
            const count = await this.notes.count();
            return ids.map((id) => `${id} of ${count}`);
          });
        }
        @Resolver('Item')
        class ItemResolver {
          constructor(private readonly labels: Labels) {}

          @ResolveField('label')
          label(@Parent() { id }) {
            return this.labels.loader.load(id);
          }
        }
        if (scope === 'per-execution') Inject('A')(ItemResolver.prototype, 'a');
        const { app, ask } = await serve([ItemsResolver, ItemResolver, Labels, traced([], 'A')], database.imports());
        const statements = countStatements(app);
        const items = Array.from({ length: 100 }, (_, id) => ({ label: `${id} of 0` }));
        expect(await ask('{ items(count: 100) { label } }')).toEqual({ data: { items } });
        expect(await ask('{ items(count: 100) { label } }')).toEqual({ data: { items } });
        expect(batches).toEqual([100, 100]);
        expect(statements).toEqual({ SELECT: 2 });
      },
    );

    it('gives a transaction to a field resolver that asks for one, and refuses the writes of any other', async () => {
      @Resolver('Item')
      class ItemResolver {
        constructor(@InjectTransactionalRepository(Note) private readonly notes) {}

        @ResolveField('label')
        @Transactional()
        async label(@Parent() { id }) {
          return (await this.notes.save({ text: `asked ${id}` })).text;
        }

        @ResolveField('plain')
        async plain() {
          return (await this.notes.save({ text: 'unasked' })).text;
        }
      }
      const { app, ask, logs } = await serve([ItemsResolver, ItemResolver], database.imports());
      const statements = countStatements(app);
      expect((await ask('{ items(count: 2) { label } }')).errors).toBeUndefined();
      expect(statements).toEqual({ INSERT: 2, COMMIT: 2 });
      expect((await ask('{ items(count: 1) { plain } }')).errors).toHaveLength(1);
      expect(logs.errors).toEqual([expect.stringContaining('NoTransactionError')]);
      expect(await database.stored()).toEqual(['asked 0', 'asked 1']);
    });

    it('shares request-scoped instances between planned resolvers and those that Nest runs', async () => {
      let built = 0;
      const scoped = { provide: 'SCOPED', scope: Scope.REQUEST, useFactory: async () => `scope ${++built}` };
      @Resolver('Item')
      class ItemResolver {
        constructor(@Inject('SCOPED') private readonly scoped) {}

        @ResolveField('label')
        @UseExecution('A')
        label() {
          return this.scoped;
        }

        @ResolveField('plain')
        plain() {
          return this.scoped;
        }
      }
      const { ask } = await serve([ItemsResolver, ItemResolver, scoped, traced([], 'A')]);
      for (const [index, fields] of ['label plain', 'plain label'].entries()) {
        const item = { label: `scope ${index + 1}`, plain: `scope ${index + 1}` };
        expect(await ask(`{ items(count: 2) { ${fields} } }`)).toEqual({ data: { items: [item, item] } });
      }
    });

    it.each(['a live handle', '@UseExecution', 'always'])(
      'opens a provider that a method without parameters reaches through %s',
      async (way) => {
        const log = [];
        @Resolver('Item')
        class ItemResolver {
          @ResolveField('label')
          label() {
            return log.at(-1);
          }
        }
        if (way === 'a live handle') InjectLive('A')(ItemResolver.prototype, 'a');
        if (way === '@UseExecution') UseExecution('A')(ItemResolver);
        const imports = way === 'always' ? [ExecutionModule.forRoot({ always: ['A'] })] : [];
        const { ask } = await serve([ItemsResolver, ItemResolver, traced(log, 'A')], imports);
        expect(await ask('{ items(count: 1) { label } }')).toEqual({ data: { items: [{ label: 'open A' }] } });
        expect(log).toHaveLength(way === 'always' ? 4 : 2);
      },
    );

    it('runs guards on a field only where fieldResolverEnhancers has them', async () => {
      @Resolver('Item')
      @UseGuards({ canActivate: () => false })
      class ItemResolver {
        constructor(@Inject('A') private readonly a) {}

        @ResolveField('label')
        label() {
          return this.a.name;
        }
      }
      const providers = [ItemsResolver, ItemResolver, traced([], 'A')];
      const query = '{ items(count: 1) { label } }';
      expect(await (await serve(providers)).ask(query)).toEqual({ data: { items: [{ label: 'A' }] } });
      const guarded = await serve(providers, [], { fieldResolverEnhancers: ['guards'] });
      expect((await guarded.ask(query)).errors).toMatchObject([{ message: 'Forbidden resource' }]);
    });
  });

  describe('subscriptions', () => {
    it.each([
      ['a singleton', InjectLive],
      ['a per-execution class', Inject],
    ])('sends an event published after commit, from %s', async (_, Injects) => {
      const [log, events] = [[], new EventEmitter()];
      @Resolver()
      class NotesResolver {
        constructor(
          @InjectTransactionalRepository(Note) private readonly notes,
          private readonly transactions: Transactions,
          @Injects('A') private readonly a,
        ) {}

        @Subscription('added', { resolve: ([text]) => text })
        added() {
          log.push(`subscribed with ${this.a.name}`);
          return on(events, 'added');
        }

        @Mutation('add')
        async add(@Args('text') text) {
          await this.notes.insert({ text });
          this.transactions.onCommit(() => events.emit('added', text));
          if (text === 'refused') throw new Error(text);
        }
      }
      const { ask, connect, logs } = await serve([NotesResolver, traced(log, 'A')], database.imports());
      expect(logs).toEqual({ warnings: [], errors: [] });
      const subscription = connect().iterate({ query: 'subscription { added }' });
      await until(() => log.length === 3);
      expect(log).toEqual(['open A', 'subscribed with A', 'close A']);

      const asked = ask('mutation { a: add(text: "refused") b: add(text: "slow") }');
      expect((await subscription.next()).value).toEqual({ data: { added: 'slow' } });
      expect(await database.stored()).toEqual(['slow']);
      await asked;
      await subscription.return();
      await until(() => events.listenerCount('added') === 0);
    });

    it('refuses at start-up a filter that needs the instance of a per-execution class', async () => {
      @Resolver()
      class NotesResolver {
        constructor(@Inject('A') readonly a) {}

        @Subscription('added', {
          filter() {
            return this.a.allows;
          },
        })
        added() {}
      }
      await expect(serve([NotesResolver, traced([], 'A')])).rejects.toThrow(
        /`filter` of the subscription NotesResolver.added[^]*@InjectLive/,
      );
    });
  });

  describe("this package's errors", () => {
    const secret = { provide: 'SECRET_TOKEN', useExecution: () => {} };

    function expectHidden(body, logs, token = 'SECRET_TOKEN') {
      expect(JSON.stringify(body)).toContain('Internal server error');
      expect(JSON.stringify(body)).not.toContain(token);
      expect(logs.errors.filter((line) => line.includes(token))).toHaveLength(1);
    }

    it.each([
      ['no filter', []],
      ['a filter that returns them', [{ catch: (error) => error }]],
    ])('go to the log and not to the client, with %s', async (_, filters) => {
      @Resolver()
      class ValueResolver {
        @Query('value')
        @UseExecution('SECRET_TOKEN')
        @UseFilters(...filters)
        value() {}
      }
      const { ask, logs } = await serve([ValueResolver, secret]);
      expectHidden(await ask('{ value }'), logs);
    });

    it('are hidden in the items of a list, and after a subscription has started', async () => {
      const ended = deferred();
      @Resolver()
      class LateResolver {
        constructor(@InjectLive('LATE_TOKEN') private readonly late) {}

        @Query('items')
        items() {
          return [ended.promise.then(() => this.late.name)];
        }

        @Subscription('added')
        async *added() {
          yield { added: this.late.name };
        }
      }
      const late = {
        provide: 'LATE_TOKEN',
        useExecution: (next) => next({}).finally(() => setImmediate(ended.resolve)),
      };
      const { ask, connect, logs } = await serve([LateResolver, late]);
      expectHidden(await ask('{ items { id } }'), logs, 'LATE_TOKEN');

      logs.errors.length = 0;
      const heard = await connect()
        .iterate({ query: 'subscription { added }' })
        .next()
        .catch((error) => error.reason ?? error);
      expect(JSON.stringify(heard)).not.toContain('LATE_TOKEN');
      expect(logs.errors).toContainEqual(expect.stringMatching(/LateResolver.added failed.*LATE_TOKEN/));
    });
  });

  it.each([
    ['@Scalar()', Scalar('Money')],
    ['@Plugin()', Plugin()],
  ])('refuses at start-up a per-execution class with %s', async (name, decorator) => {
    @decorator
    class Helper {
      @Inject('A') readonly a;
    }
    await expect(serve([Helper, traced([], 'A')])).rejects.toThrow(
      `Helper is built per execution, but a class with ${name} must be a singleton`,
    );
  });

  it('works code first, with field middleware around a planned resolver', async () => {
    const shout = async (_, next) => (await next()).toUpperCase();
    @ObjectType()
    class Greeting {
      @Field(() => String) word;
    }
    @Resolver(() => Greeting)
    class GreetingResolver {
      constructor(@Inject('name') private readonly lent) {}

      @Query(() => Greeting)
      greeting(@Args('word', { type: () => String }) word: string) {
        return { word };
      }

      @ResolveField(() => String, { middleware: [shout] })
      sentence(@Parent() { word }) {
        return `${word} ${this.lent.name}`;
      }
    }
    const { ask } = await serveGraphql(
      driver,
      { autoSchemaFile: true },
      { providers: [GreetingResolver, traced([], 'name')] },
    );
    expect(await ask('{ greeting(word: "hello") { sentence } }')).toEqual({
      data: { greeting: { sentence: 'HELLO NAME' } },
    });
  });
});
