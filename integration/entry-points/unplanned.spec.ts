import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Query, Res, UseGuards } from '@nestjs/common';
import { getRepositoryToken } from '@nestjs/typeorm';
import { describePlans, ExecutionModule, ExecutionRunner, InjectLive } from 'nest-execution';
import { concat, defer, of, throwError } from 'rxjs';
import { serve, standalone } from '../support/app.js';
import { controller, traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';
import { Note, notesDatabase } from './cases.js';
import { handlerHosts, scopesOf } from './handler-hosts.js';

// What the transactions build on. It is not exported, but its keys are the same in every copy of the package.
const ALWAYS_OPEN = Symbol.for('nest-execution.always-open');
const SKIPS_HANDLER = Symbol.for('nest-execution.skips-handler');
const HANDLER_OBSERVER = Symbol.for('nest-execution.handler-observer');
const ENTRY_HOOK = Symbol.for('nest-execution.entry-hook');
const EXECUTION_INFO = Symbol.for('EXECUTION_INFO (nest-execution)');

/** A provider that every handler opens, and that leaves out those whose names are in `skipped`. */
function skipping(log, skipped) {
  return [
    { provide: 'SKIPPED', useValue: skipped },
    { ...traced(log, 'A', ['SKIPPED']), [SKIPS_HANDLER]: ({ name }, names) => names.includes(name) },
    { provide: 'ALWAYS', useValue: { [ALWAYS_OPEN]: ['A'] } },
    { provide: 'HOLDER', useClass: Holder },
  ];
}

class Holder {
  @InjectLive('A') a;
}

function observer(name = 'Host') {
  const storage = new AsyncLocalStorage();
  const seen = { listed: [], ended: [], current: () => storage.getStore() };
  const observing = {
    listed: (handlers) => seen.listed.push(...handlers.filter((it) => it.name.startsWith(name))),
    begin: (handler) =>
      handler.name.startsWith(name)
        ? { enter: (work) => storage.run(handler.name, work), end: (failure) => seen.ended.push(failure ?? 'well') }
        : undefined,
  };
  return { seen, provider: { provide: 'OBSERVER', useValue: { [HANDLER_OBSERVER]: observing } } };
}

for (const [title, kind, key, start] of handlerHosts) {
  const name = `Host.${key}`;
  const isMissing = title === 'a job' && !process.env.REDIS_URL;
  const plansOf = (app) => describePlans(app).filter((plan) => JSON.stringify(plan).includes(name));

  (isMissing ? describe.skip : describe).each(scopesOf(title))(
    `${title} of a %s class${isMissing ? ' (needs REDIS_URL)' : ''}`,
    (_, scope) => {
      const work = (body, inject = []) => ({ provide: 'WORK', scope, inject, useFactory: () => body });

      it.each([
        [[name], ['handler'], 0],
        [[], ['open A', 'handler', 'close A'], 1],
      ])('has a plan only if its provider does not skip it: %j', async (skipped, expected, plans) => {
        const log = [];
        const providers = skipping(log, [...skipped, 'Items.item']);
        const { app, call } = await start([...providers, work(() => `${log.push('handler')}`, ['HOLDER'])]);
        await call();
        await until(() => log.length >= expected.length);
        expect(log).toEqual(expected);
        expect(plansOf(app)).toHaveLength(plans);
      });

      it.each([0, 1])('is listed, and observed once for each call, with %i plans', async (plans) => {
        const { seen, provider } = observer();
        const inside = [];
        const body = () => sleep(1).then(() => `${inside.push(seen.current())}`);
        const { app, call } = await start([provider, work(body), ...(plans ? skipping([], []) : [])]);
        expect(seen.listed).toMatchObject([{ name, kind, answersItself: false, joinsCaller: kind === 'standalone' }]);
        await call();
        await until(() => seen.ended.length > 0);
        expect([inside, seen.ended]).toEqual([[name], ['well']]);
        expect(plansOf(app)).toHaveLength(plans);
      });

      if (kind !== 'standalone') return;
      it('joins a caller that has an execution, although it is skipped', async () => {
        const [log, entries] = [[], []];
        const hook = { enter: (entry, proceed) => (entries.push(entry.joined), proceed()) };
        const { app, call } = await start([
          ...skipping(log, [name]),
          { provide: 'HOOK', useValue: { [ENTRY_HOOK]: hook } },
          { provide: 'WORK', scope, inject: ['HOLDER'], useFactory: (holder) => () => log.push(holder.a.name) },
        ]);
        await app.get(ExecutionRunner).run('HOLDER', async () => {
          await call();
          await until(() => log.length > 1);
        });
        expect([log, entries]).toEqual([
          ['open A', 'A', 'close A'],
          [false, true],
        ]);
      });
    },
  );
}

describe('a field resolver that reaches a transactional repository', () => {
  const database = notesDatabase();
  const [, , , start] = handlerHosts.find(([, kind]) => kind === 'field');

  it.each(scopesOf('a field resolver'))('has no plan in a %s class, as it gets no transaction', async (_, scope) => {
    await database.query(`INSERT INTO notes (text) VALUES ('stored')`);
    const useFactory = (notes) => async () => (await notes.find())[0].text;
    const work = { provide: 'WORK', scope, inject: [getRepositoryToken(Note)], useFactory };
    const { app, call } = await start([work], database.imports());
    expect(await call()).toEqual({ data: { item: { work: 'stored' } } });
    expect(describePlans(app)).toEqual([]);
  });
});

describe('an observer', () => {
  it('sees the method alone, and its enhancers see the method itself', async () => {
    const { seen, provider } = observer('Routes');
    const log = [];
    const guard = {
      canActivate: (context) => log.push([seen.current(), context.getHandler() === Routes.prototype.get]),
    };
    const pipe = { transform: () => log.push([seen.current()]) };
    @Controller()
    class Routes {
      @Get()
      @UseGuards(guard)
      get(@Query('a', pipe) _a, @Res() response) {
        response.send(seen.current());
      }
    }
    const { call } = await serve({ controllers: [Routes], providers: [provider] });
    expect((await call('/')).body).toBe('Routes.get');
    expect(log).toEqual([[undefined, true], [undefined]]);
    expect(seen.listed).toMatchObject([{ type: Routes, handler: Routes.prototype.get, answersItself: true }]);
  });

  const error = new Error('failed');
  it.each([
    [
      'a throw',
      () => {
        throw error;
      },
    ],
    ['a rejection', () => Promise.reject(error)],
    [
      'an Observable that fails',
      () =>
        concat(
          of(1),
          throwError(() => error),
        ),
    ],
    ['a promise of one', async () => throwError(() => error)],
  ])('is told of %s', async (_, handle) => {
    const { seen, provider } = observer('App');
    const { call } = await serve({ controllers: [controller([], handle)], providers: [provider] });
    expect([(await call('/')).status, seen.ended]).toEqual([500, [{ error }]]);
  });

  it('encloses an Observable until its end', async () => {
    const { seen, provider } = observer('App');
    const handle = () =>
      concat(
        of(1),
        defer(async () => `${seen.current()} ${seen.ended.length}`),
      );
    const { call } = await serve({ controllers: [controller([], handle)], providers: [provider] });
    expect([(await call('/')).body, seen.ended]).toEqual(['AppController.get 0', ['well']]);
  });

  it('is given the routes that a script does not serve, and can stop it from starting', async () => {
    const listed = (handlers) => {
      throw new Error(handlers.map((it) => it.name).join());
    };
    const providers = [{ provide: 'OBSERVER', useValue: { [HANDLER_OBSERVER]: { listed } } }];
    await expect(standalone({ controllers: [controller([])], providers })).rejects.toThrow(/^AppController.get$/);
  });
});

it('tells a provider of the request, and of whether its caller has left', async () => {
  const [entered, finish] = [deferred(), deferred()];
  const provider = {
    provide: 'A',
    inject: [EXECUTION_INFO],
    useExecution: (next, info) => (entered.resolve(info), next()),
  };
  const imports = [ExecutionModule.forRoot({ always: ['A'] })];
  const { call } = await serve({ imports, controllers: [controller([], () => finish.promise)], providers: [provider] });
  const client = new AbortController();
  const calling = call('/?a=1', { signal: client.signal }).catch(() => undefined);
  const info = await entered.promise;
  const listeners = info.transportRequest.res.listenerCount('close');
  expect([info.transportRequest.query.a, info.hasCallerLeft]).toEqual(['1', false]);
  expect(info.transportRequest.res.listenerCount('close')).toBe(listeners);
  client.abort();
  await calling;
  await until(() => info.hasCallerLeft);
  finish.resolve();
});
