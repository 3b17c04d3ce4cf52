import { describe, expect, it } from '@jest/globals';
import { Catch, ConflictException, Inject, Scope, UseFilters, UseInterceptors } from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost, REQUEST } from '@nestjs/core';
import { ExecutionAbandonedError, NextOverlapError, NextTooLateError } from 'nest-execution';
import { AsyncLocalStorage } from 'node:async_hooks';
import { catchError, EMPTY, firstValueFrom, interval, map, of, retry, take, tap, timeout, toArray } from 'rxjs';
import { platforms, serve } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';

const fail = (error) => () => {
  throw error;
};
const piping = (...operators) => UseInterceptors({ intercept: (_, next) => next.handle().pipe(...operators) });

describe.each(platforms)('the outcome on %s', (platform) => {
  const serveOne = (useExecution, handle, ...decorators) =>
    serve(
      { providers: [{ provide: 'A', useExecution }], controllers: [controller(['A'], handle, ...decorators)] },
      { platform },
    );

  it.each([[0], [''], [null], [undefined], [false], [Promise.resolve(1)], [{ then: () => undefined }], [of(1)]])(
    'injects exactly the value given to next (%p)',
    async (value) => {
      const { call } = await serveOne(
        (next) => next(value),
        (got) => ({ same: Object.is(got, value) }),
      );
      expect((await call('/')).body).toEqual({ same: true });
    },
  );

  it('rejects next with the very error, and runs the handler in the context of the call', async () => {
    const storage = new AsyncLocalStorage();
    const error = new ConflictException();
    const { call } = await serveOne(
      (next) => storage.run('inside', next).catch((caught) => ({ same: caught === error, store: error.store })),
      async () => {
        await sleep(1);
        throw Object.assign(error, { store: storage.getStore() });
      },
    );
    expect((await call('/')).body).toEqual({ same: true, store: 'inside' });
  });

  it('replaces the result with what the provider returns', async () => {
    const { call } = await serveOne(
      async (next) => `${await next(1)}!`,
      () => 'done',
    );
    expect((await call('/')).body).toBe('done!');
  });

  it.each([
    ['awaited', async (next) => void (await next(1).catch(() => undefined))],
    ['not awaited', (next) => void next(1)],
  ])('keeps the downstream value or error when the provider returns nothing (%s)', async (_, useExecution) => {
    const value = await serveOne(useExecution, () => sleep(10, 'done'));
    const error = await serveOne(useExecution, () => sleep(10).then(fail(new ConflictException())));
    expect((await value.call('/')).body).toBe('done');
    expect((await error.call('/')).status).toBe(409);
  });

  it('skips the rest when the provider returns a value without calling next', async () => {
    const { call } = await serveOne(() => 'cached', fail(new Error('ran')));
    expect((await call('/')).body).toBe('cached');
  });

  it('names a provider that does neither in the log, and not to the client', async () => {
    const { call, logs } = await serveOne(
      () => undefined,
      () => 'ran',
    );
    expect((await call('/')).body).toEqual({ statusCode: 500, message: 'Internal server error' });
    expect(logs.errors.join()).toContain('A (useExecution, AppModule) finished without calling next()');
  });

  it('runs inner providers and dependents again on retry, and request scope only once', async () => {
    const log = [];
    const Once = service('Once', [REQUEST], { scope: Scope.REQUEST, built: () => log.push('build Once') });
    const Again = service('Again', ['INNER', Once], { built: () => log.push('build Again') });
    const retrying = { provide: 'RETRY', useExecution: (next) => next(1).catch(() => next(2)) };
    const handle = (attempt) => (attempt === 1 ? Promise.reject(new Error()) : { attempt });
    const providers = [retrying, traced(log, 'INNER'), Once, Again];
    const { call } = await serve({ providers, controllers: [controller(['RETRY', Again], handle)] }, { platform });

    expect((await call('/')).body).toEqual({ attempt: 2 });
    expect(log.join()).toBe('open INNER,build Once,build Again,fail INNER,open INNER,build Again,close INNER');
  });

  it('refuses an overlapping call of next', async () => {
    let second;
    let runs = 0;
    const { call } = await serveOne(
      (next) => ([, second] = [next(1), next(2)])[0],
      () => sleep(5, ++runs),
    );
    expect(Number((await call('/')).body)).toBe(1);
    await expect(second).rejects.toThrow(NextOverlapError);
  });

  it('refuses and logs a late call of next, whose promise nobody handles', async () => {
    let late;
    const { call, logs } = await serveOne((next) => void setTimeout(() => (late = next(1)), 5), fail(new Error('ran')));
    expect((await call('/')).status).toBe(500);
    await until(() => logs.errors.join().includes('called next() after it had finished'));
    await expect(late).rejects.toThrow(NextTooLateError);
  });

  it('replies only after the provider has closed, and sends its failure to the filters', async () => {
    const closing = async (next) => {
      await next(1);
      await sleep(20);
      throw new ConflictException('at close');
    };
    const { call } = await serveOne(closing, () => 'done');
    expect((await call('/')).body).toMatchObject({ statusCode: 409, message: 'at close' });
  });

  it('runs an Observable to its end inside the provider, and shows interceptors every value afterwards', async () => {
    const log = [];
    const values = () =>
      interval(2).pipe(
        take(3),
        tap((value) => log.push(value)),
      );
    const seen = piping(
      tap((value) => log.push(`seen ${value}`)),
      toArray(),
    );
    const { call } = await serveOne(async (next) => void log.push(`closed with ${await next(1)}`), values, seen);

    expect((await call('/')).body).toEqual([0, 1, 2]);
    expect(log).toEqual([0, 1, 2, 'closed with 2', 'seen 0', 'seen 1', 'seen 2']);
  });

  it('fails the provider when an empty Observable leaves nothing to reply with', async () => {
    const log = [];
    const { call } = await serve(
      { providers: [traced(log, 'A')], controllers: [controller(['A'], () => EMPTY)] },
      { platform },
    );
    expect((await call('/')).status).toBe(500);
    expect(log).toEqual(['open A', 'fail A']);
  });

  it.each([
    [
      'unsubscribes',
      piping(
        timeout(10),
        catchError(() => of('gave up')),
      ),
    ],
    [
      'just stops waiting',
      UseInterceptors({
        intercept: async (_, next) => of(await Promise.race([firstValueFrom(next.handle()), sleep(10, 'gave up')])),
      }),
    ],
  ])('rejects next, before the reply, when an interceptor %s', async (_, interceptor) => {
    let seen;
    const slowToClose = (next) => next(1).catch(async (error) => void (seen = await sleep(20, error)));
    const { call } = await serveOne(slowToClose, () => deferred().promise, interceptor);
    expect((await call('/')).body).toBe('gave up');
    expect(seen).toBeInstanceOf(ExecutionAbandonedError);
  });

  it('opens the providers anew when an interceptor retries', async () => {
    let opened = 0;
    const handle = (attempt) => (attempt < 3 ? Promise.reject(new Error()) : attempt);
    const { call } = await serveOne(
      (next) => next(++opened),
      handle,
      piping(
        retry(5),
        map((attempt) => ({ attempt })),
      ),
    );
    expect((await call('/')).body).toEqual({ attempt: 3 });
  });

  it('closes inner providers first when an outer one stops waiting', async () => {
    const log = [];
    const limit = {
      provide: 'LIMIT',
      useExecution: (next) => Promise.race([next(1), sleep(10).then(fail(new ConflictException()))]),
    };
    const controllers = [controller(['LIMIT', 'INNER'], () => deferred().promise)];
    const { call } = await serve({ providers: [limit, traced(log, 'INNER')], controllers }, { platform });
    expect((await call('/')).status).toBe(409);
    expect(log).toEqual(['open INNER', 'fail INNER']);
  });

  describe('a filter that depends on a provider', () => {
    function setUp(log) {
      let count = 0;
      const Own = service('Own', [], { scope: Scope.REQUEST, built: () => log.push('build Own') });
      const counted = {
        provide: 'A',
        inject: [Own],
        useExecution(next) {
          const id = ++count;
          log.push(`open ${id}`);
          return next(id).finally(() => log.push(`close ${id}`));
        },
      };
      @Catch()
      class Filter {
        constructor(
          @Inject('A') readonly id,
          @Inject(HttpAdapterHost) readonly host,
        ) {}
        catch(error, host) {
          this.host.httpAdapter.reply(host.switchToHttp().getResponse(), { id: this.id, was: error.getStatus() }, 418);
        }
      }
      return { Filter, providers: [Own, counted] };
    }

    it('gets a new execution within the same request', async () => {
      const log = [];
      const { Filter, providers } = setUp(log);
      const controllers = [controller(['A'], fail(new ConflictException()), UseFilters(Filter))];
      const { call } = await serve({ providers, controllers }, { platform });
      expect((await call('/')).body).toEqual({ id: 2, was: 409 });
      expect(log).toEqual(['build Own', 'open 1', 'close 1', 'open 2', 'close 2']);
    });

    it('as a global filter, opens nothing until there is an error, and also takes a 404', async () => {
      const log = [];
      const { Filter, providers } = setUp(log);
      providers.push({ provide: APP_FILTER, useClass: Filter });
      const { call } = await serve({ providers, controllers: [controller([])] }, { platform });
      expect([(await call('/')).body, log]).toEqual(['ok', []]);
      expect((await call('/nowhere')).body).toEqual({ id: 1, was: 404 });
    });

    it('leaves the reply to Nest when its own provider fails', async () => {
      const { Filter } = setUp([]);
      const { call } = await serveOne(fail(new ConflictException('down')), () => 'ok', UseFilters(Filter));
      expect((await call('/')).body).toMatchObject({ statusCode: 409, message: 'down' });
    });
  });
});
