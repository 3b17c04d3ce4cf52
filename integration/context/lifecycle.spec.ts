import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Controller, ForbiddenException, Get, Injectable, Module, Param } from '@nestjs/common';
import { ExecutionRunner } from 'nest-execution';
import { ContextOptionsError, RequestContext, RequestContextModule } from 'nest-execution/context';
import { platforms, serve, standalone } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';

/** Runs `work` once in an app with these options, and gives 'done' or the message of its error. */
async function runOn(way, options, work) {
  const imports = [RequestContextModule.forRoot(options)];
  if (way === 'the runner') {
    const { app, logs } = await standalone({ imports });
    const run = app.get(ExecutionRunner).run(RequestContext, async () => (await work(), 'done'));
    return { logs, outcome: await run.catch((error) => error.message ?? error) };
  }
  @Controller()
  class WorkController {
    @Get()
    async handle() {
      await work();
      return 'done';
    }
  }
  const { call, logs } = await serve({ imports, controllers: [WorkController] }, { platform: way });
  const { status, body } = await call('/');
  return { logs, outcome: status === 500 ? logs.errors.join() : (body.message ?? body) };
}

describe.each([...platforms, 'the runner'])('hooks and steps on %s', (way) => {
  function recorder() {
    const events = [];
    const step = (name, dependsOn?) => ({
      name,
      dependsOn,
      async wrap(next) {
        events.push(`>${name}`);
        await next();
        events.push(`<${name}`);
      },
    });
    const ended = () => until(() => events.includes('teardown'));
    return { events, step, ended, teardown: () => events.push('teardown'), work: () => events.push('work') };
  }

  const refuse = () => Promise.reject(new ForbiddenException('refused'));

  it('runs setup, the steps in dependency order, the work and teardown in one context', async () => {
    const { events, step, ended } = recorder();
    const options = {
      async setup(context, origin) {
        await sleep(2);
        context.set('type', origin.type);
        events.push('setup');
      },
      steps: [step('audit', ['user', 'trace']), step('user', ['trace']), step('trace'), step('last')],
      teardown: () => events.push(RequestContext.get('type'), 'teardown'),
    };
    const { outcome } = await runOn(way, options, () => sleep(5).then(() => events.push(RequestContext.get('type'))));
    await ended();
    const type = way === 'the runner' ? 'standalone' : 'http';
    expect(outcome).toBe('done');
    expect(events.join(' ')).toBe(`setup >trace >user >audit >last ${type} <last <audit <user <trace ${type} teardown`);
  });

  it('unwinds after a failed handler, whose error the caller gets', async () => {
    const { events, step, teardown, ended } = recorder();
    expect((await runOn(way, { steps: [step('a')], teardown }, refuse)).outcome).toBe('refused');
    await ended();
    expect(events).toEqual(['>a', '<a', 'teardown']);
  });

  it('skips the work when setup throws', async () => {
    const { events, step, teardown, work, ended } = recorder();
    expect((await runOn(way, { setup: refuse, steps: [step('a')], teardown }, work)).outcome).toBe('refused');
    await ended();
    expect(events).toEqual(['teardown']);
  });

  it('skips the work when setup throws what a router takes for no error', async () => {
    const { events, work } = recorder();
    expect((await runOn(way, { setup: () => Promise.reject('route') }, work)).outcome).toContain('route');
    expect(events).toEqual([]);
  });

  it('skips the work when a step throws, and unwinds the outer steps', async () => {
    const { events, step, teardown, work, ended } = recorder();
    const steps = [step('a'), { name: 'gate', wrap: refuse }, step('b')];
    expect((await runOn(way, { steps, teardown }, work)).outcome).toBe('refused');
    await ended();
    expect(events).toEqual(['>a', '<a', 'teardown']);
  });

  it('names a step that ends without calling next, and ignores its late call', async () => {
    const { events, work } = recorder();
    let late;
    const { outcome, logs } = await runOn(way, { steps: [{ name: 'idle', wrap: (next) => (late = next) }] }, work);
    await late();
    expect(outcome).toContain('"idle" ended without calling next()');
    expect(logs.errors.at(-1)).toContain('"idle" called next() after it had ended');
    expect(events).toEqual([]);
  });

  it('does the work once, and waits for it, when a step calls next twice without awaiting', async () => {
    const { events, teardown, work, ended } = recorder();
    const steps = [{ name: 'hasty', wrap: (next) => void [next(), next()] }];
    const { outcome, logs } = await runOn(way, { steps, teardown }, () => sleep(5).then(work));
    await ended();
    expect([outcome, ...events]).toEqual(['done', 'work', 'teardown']);
    expect(logs.errors).toEqual([expect.stringContaining('"hasty" called next() twice')]);
  });

  it('logs what is thrown after the work, and keeps the outcome', async () => {
    const steps = [{ name: 'late', wrap: (next) => next().then(refuse) }];
    const { outcome, logs } = await runOn(way, { steps, teardown: refuse }, () => {});
    await until(() => logs.errors.length === 2);
    expect(outcome).toBe('done');
    expect(logs.errors).toEqual([
      expect.stringMatching(/"late".*refused/s),
      expect.stringMatching(/teardown.*refused/s),
    ]);
  });

  it("runs the work in a step's own async storage, and in the context even if the step lost it", async () => {
    const tracing = new AsyncLocalStorage();
    const elsewhere = new AsyncResource('pool');
    const steps = [{ name: 'span', wrap: (next) => elsewhere.runInAsyncScope(() => tracing.run('span', next)) }];
    let seen;
    await runOn(way, { steps, generateId: () => 'id' }, () => (seen = [tracing.getStore(), RequestContext.id]));
    expect(seen).toEqual(['span', 'id']);
  });
});

describe.each(platforms)('teardown on %s', (platform) => {
  it('waits for a handler whose client has left', async () => {
    const [started, release, closed] = [deferred(), deferred(), deferred()];
    const events = [];
    @Controller()
    class SlowController {
      @Get()
      async handle() {
        started.resolve();
        await release.promise;
        events.push('handler');
      }
    }
    const context = RequestContextModule.forRoot({
      setup: (_context, { response }) => response.on('close', closed.resolve),
      teardown: () => events.push('teardown'),
    });
    const { call } = await serve({ imports: [context], controllers: [SlowController] }, { platform });
    const abort = new AbortController();
    const reply = call('/', { signal: abort.signal }).catch(() => {});
    await started.promise;
    abort.abort();
    await Promise.all([reply, closed.promise]);
    await sleep(10);
    release.resolve();
    await until(() => events.length === 2);
    expect(events).toEqual(['handler', 'teardown']);
  });

  it('runs once, after a 404 has been sent', async () => {
    const seen = [];
    const teardown = (_context, { response, header }) => seen.push([response.statusCode, header('X-Tenant')]);
    const { call } = await serve({ imports: [RequestContextModule.forRoot({ teardown })] }, { platform });
    await call('/nowhere', { headers: { 'x-tenant': 'a' } });
    await until(() => seen.length > 0);
    await sleep(10);
    expect(seen).toEqual([[404, 'a']]);
  });

  it('comes from forRootAsync, through a service that injects the context', async () => {
    const lines = [];
    @Injectable()
    class Journal {
      constructor(private readonly context: RequestContext) {}

      write(text) {
        lines.push(`${this.context.id} ${text}`);
      }
    }
    @Module({ providers: [Journal], exports: [Journal] })
    class JournalModule {}
    @Controller()
    class EchoController {
      constructor(private readonly journal: Journal) {}

      @Get(':text')
      echo(@Param('text') text) {
        this.journal.write(text);
      }
    }
    const context = RequestContextModule.forRootAsync({
      imports: [JournalModule],
      inject: [Journal],
      useFactory: (journal) => sleep(5, { generateId: () => 'id', teardown: () => journal.write('end') }),
    });
    const configure = (app) => app.use((_request, _response, next) => (app.get(Journal).write('use'), next()));
    const metadata = { imports: [context, JournalModule], controllers: [EchoController] };
    await (await serve(metadata, { platform, configure })).call('/hello');
    await until(() => lines.length === 3);
    expect(lines).toEqual(['id use', 'id hello', 'id end']);
  });
});

describe('mistakes in the options', () => {
  const step = (name, ...dependsOn) => ({ name, dependsOn, wrap: (next) => next() });

  it.each([
    [null, 'Give an object'],
    [{ setUp() {} }, 'there is no option "setUp"'],
    [{ setup: true }, 'Make it a function'],
    [{ idHeaders: 'x-id' }, 'an array of header names'],
    [{ responseHeader: 'x id' }, 'a header name or false'],
    [{ headers: ['x-user-id'] }, 'maps header names to keys'],
    [{ keepRequest: 'yes' }, 'true or false'],
    [{ steps: [{ name: 'a' }] }, 'wrap(next)'],
    [{ steps: [step('a'), step('a')] }, 'two steps are named "a"'],
    [{ steps: [step('a', 'b')] }, '"a" depends on "b", which is not a step'],
    [{ steps: [step('a', 'b'), step('b', 'c'), step('c', 'b')] }, 'cycle, b -> c -> b'],
  ])('stop start-up: %j', async (options, message) => {
    const start = standalone({ imports: [RequestContextModule.forRoot(options)] });
    await expect(start).rejects.toThrow(ContextOptionsError);
    await expect(start).rejects.toThrow(message);
  });

  it('include importing the module twice, or without forRoot', async () => {
    const twice = [RequestContextModule.forRoot(), RequestContextModule.forRoot()];
    await expect(standalone({ imports: twice })).rejects.toThrow('imported twice');
    await expect(standalone({ imports: [RequestContextModule] })).rejects.toThrow('RequestContextModule.forRoot()');
    expect(() => RequestContextModule.forRootAsync({})).toThrow('no useFactory');
  });
});
