import { describe, expect, it } from '@jest/globals';
import { ConflictException, Controller, Get, Res, Sse, StreamableFile, UseInterceptors } from '@nestjs/common';
import { EXECUTION_CONTEXT, EXECUTION_SIGNAL, HoldExecution, UseExecution } from 'nest-execution';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { concat, interval, map, NEVER, of, Subject, take } from 'rxjs';
import { platforms, serve } from '../support/app.js';
import { controller, traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';

const passThrough = { intercept: (_, next) => next.handle() };
const failsAtClose = {
  provide: 'A',
  useExecution: (next) =>
    next(1)
      .then(() => sleep(20))
      .then(() => Promise.reject(new ConflictException('at close'))),
};
const slowToClose = { provide: 'A', useExecution: async (next) => void (await next(1), await sleep(30)) };

describe.each(
  platforms.flatMap((platform) => [
    [platform, 'without', []],
    [platform, 'with', [passThrough]],
  ]),
)('streams on %s, %s an interceptor', (platform, _, interceptors) => {
  function serveEvents(provider, events) {
    @Controller()
    class Events {
      @Sse('events')
      @UseExecution('A')
      @UseInterceptors(...interceptors)
      events() {
        return events;
      }
    }
    return serve({ providers: [provider], controllers: [Events] }, { platform });
  }

  const serveFile = (provider, stream, ...decorators) => {
    const Files = controller(
      ['A'],
      () => new StreamableFile(stream()),
      UseInterceptors(...interceptors),
      ...decorators,
    );
    return serve({ providers: [provider], controllers: [Files] }, { platform });
  };

  function chunks(log) {
    return Readable.from(
      (async function* () {
        for (const chunk of ['a', 'b']) yield (await sleep(5), log.push(chunk), chunk);
      })(),
    );
  }

  it('holds the provider while events flow, until the client leaves', async () => {
    const log = [];
    const source = new Subject();
    const { url } = await serveEvents(traced(log, 'A'), concat(of({ data: 'first' }), source));
    const reader = (await fetch(`${url}/events`)).body.pipeThrough(new TextDecoderStream()).getReader();
    for (let text = ''; !text.includes('first');) text += (await reader.read()).value;
    expect(log).toEqual(['open A']);

    await reader.cancel();
    await until(() => log.length === 2);
    expect([log[1], source.observed]).toEqual(['close A', false]);
  });

  it('sends a value that comes with completion only if the provider closes well', async () => {
    const events = interval(15).pipe(
      take(2),
      map((index) => ({ data: `event-${index}` })),
    );
    const good = await (await serveEvents(slowToClose, events)).call('/events');
    const bad = await (await serveEvents(failsAtClose, events)).call('/events');
    expect(good.body).toMatch(/event-0[^]*event-1/);
    expect(bad.body).toMatch(/event-0[^]*at close/);
    expect(bad.body).not.toContain('event-1');
  });

  it('ends an endless stream when the application closes', async () => {
    const log = [];
    const { app, url } = await serveEvents(traced(log, 'A'), concat(of({ data: 'first' }), NEVER));
    const response = await fetch(`${url}/events`);
    await app.close();
    await response.body.cancel().catch(() => undefined);
    expect(log).toEqual(['open A', 'close A']);
  });

  it('starts a file after the provider has closed', async () => {
    const log = [];
    const { call } = await serveFile(traced(log, 'A'), () => chunks(log));
    expect((await call('/')).body).toBe('ab');
    expect(log).toEqual(['open A', 'close A', 'a', 'b']);
  });

  it('holds the provider for a file under @HoldExecution()', async () => {
    const log = [];
    const { call } = await serveFile(traced(log, 'A'), () => chunks(log), HoldExecution());
    expect((await call('/')).body).toBe('ab');
    await until(() => log.length === 4);
    expect(log).toEqual(['open A', 'a', 'b', 'close A']);
  });

  it.each(['a file', 'a file behind a transform', 'a stream that it pipes itself'])(
    "reads %s in the provider's async context, however slow the client is",
    async (form) => {
      const storage = new AsyncLocalStorage();
      const seen = [];
      async function* rows() {
        // Each chunk fills the socket's buffer, so the next one is asked for by a "drain".
        for (let count = 0; count < 4; count++) yield (seen.push(storage.getStore()), Buffer.alloc(1 << 20));
        seen.push(storage.getStore());
      }
      const source = () => Readable.from(rows(), { objectMode: false });
      @Controller()
      @UseExecution('A')
      @UseInterceptors(...interceptors)
      @HoldExecution()
      class Export {
        @Get('file')
        file() {
          return new StreamableFile(form === 'a file' ? source() : source().pipe(new PassThrough()));
        }

        @Get('own')
        own(@Res() response) {
          source().pipe(response.raw ?? response);
        }
      }
      const provider = { provide: 'A', useExecution: (next) => storage.run('inside', next) };
      const { call } = await serve({ providers: [provider], controllers: [Export] }, { platform });
      expect((await call(form.includes('file') ? '/file' : '/own')).body).toHaveLength(4 << 20);
      expect(seen).toEqual(Array(5).fill('inside'));
    },
  );

  it('logs a failure that follows a held file', async () => {
    const { call, logs } = await serveFile(failsAtClose, () => chunks([]), HoldExecution());
    expect((await call('/')).body).toBe('ab');
    await until(() => /AppController.get failed after its reply had started.*at close/.test(logs.errors.join()));
  });

  it('frees a file that is never sent', async () => {
    const stream = chunks([]);
    const { call } = await serveFile(failsAtClose, () => stream);
    expect([(await call('/')).status, stream.destroyed]).toEqual([409, true]);
  });

  it('answers with an error when a file fails to open while the provider closes', async () => {
    const { call } = await serveFile(slowToClose, () => createReadStream('no-such-file'));
    expect((await call('/')).status).toBeGreaterThanOrEqual(400);
  });

  it('lets the handler finish, and fires the signal, when the client leaves', async () => {
    const log = [];
    const handle = async (_, signal) => {
      log.push('start');
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
      await sleep(10);
      log.push('finish');
    };
    const controllers = [controller(['A', EXECUTION_SIGNAL], handle, UseInterceptors(...interceptors))];
    const { call } = await serve({ providers: [traced(log, 'A')], controllers }, { platform });
    const leaving = new AbortController();
    const reply = call('/', { signal: leaving.signal }).catch(() => 'left');
    await until(() => log.includes('start'));
    leaving.abort();

    expect(await reply).toBe('left');
    await until(() => log.length === 4);
    expect(log).toEqual(['open A', 'start', 'finish', 'close A']);
  });
});

describe.each(platforms)('built-in tokens and @Res() on %s', (platform) => {
  it("gives a provider the handler's own class and method, and a signal that stays quiet", async () => {
    const seen = deferred();
    const provider = {
      provide: 'A',
      inject: [EXECUTION_CONTEXT, EXECUTION_SIGNAL],
      useExecution: (next, ...both) => next(seen.resolve(both)),
    };
    const Controlled = controller(['A']);
    const { call } = await serve({ providers: [provider], controllers: [Controlled] }, { platform });
    await call('/', { headers: { name: 'ann' } });
    await sleep(10);

    const [context, signal] = await seen.promise;
    expect([context.getType(), context.getClass(), context.getHandler()]).toEqual([
      'http',
      Controlled,
      Controlled.prototype.get,
    ]);
    expect(context.switchToHttp().getRequest().headers.name).toBe('ann');
    expect(signal.aborted).toBe(false);
  });

  it('warns about a handler that answers through @Res(), and logs its later failure', async () => {
    @Controller()
    @UseExecution('A')
    class Manual {
      @Get('own')
      own(@Res() response) {
        response.send('sent');
      }
      @Get('passthrough')
      passthrough(@Res({ passthrough: true }) response) {
        response.header('x', 'y');
      }
    }
    const { call, logs } = await serve({ providers: [failsAtClose], controllers: [Manual] }, { platform });
    expect(logs.warnings).toEqual([expect.stringContaining('Manual.own answers through @Res()')]);
    expect((await call('/own')).body).toBe('sent');
    await until(() => /Manual.own failed after its reply had started.*at close/.test(logs.errors.join()));
    expect((await call('/passthrough')).status).toBe(409);
  });
});
