import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { repl } from '@nestjs/core';
import { ExecutionRunner, RunInExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { moduleOf, serve, standalone } from '../support/app.js';
import { sleep, until } from '../support/timing.js';

@Injectable()
class Reporter {
  constructor(private readonly context: RequestContext) {}

  look() {
    const { context } = this;
    return { id: context.id, type: context.type, user: context.get('user'), parent: context.parent?.id };
  }

  @RunInExecution()
  async nightly() {
    await sleep(1);
    return this.look();
  }
}

function metadata(prefix, more = {}) {
  let count = 0;
  const generateId = () => `${prefix}${++count}`;
  return { imports: [RequestContextModule.forRoot({ generateId })], providers: [Reporter], ...more };
}

function controllerOf(handle) {
  @Controller()
  class OnlyController {
    @Get()
    get() {
      return handle();
    }
  }
  return { controllers: [OnlyController] };
}

afterEach(() => void jest.restoreAllMocks());

describe('the context without a router', () => {
  it('is new for each runner call and each @RunInExecution() call, and gone afterwards', async () => {
    const { app } = await standalone(metadata('job'));
    const reporter = app.get(Reporter);
    const results = await Promise.all([app.get(ExecutionRunner).run(Reporter, (it) => it.look()), reporter.nightly()]);
    expect(results).toEqual([
      { id: 'job1', type: 'standalone' },
      { id: 'job2', type: 'standalone' },
    ]);
    expect(reporter.look()).toEqual({});
  });

  it('is independent of the request that starts it, which is its parent', async () => {
    const handle = async () => {
      RequestContext.set('user', 'outer');
      const inner = await app.get(ExecutionRunner).run(Reporter, (reporter) => {
        const seen = reporter.look();
        RequestContext.set('user', 'inner');
        return { ...seen, parentUser: RequestContext.parent.get('user') };
      });
      return [inner, app.get(Reporter).look()];
    };
    const { app, call } = await serve(metadata('id', controllerOf(handle)));
    expect((await call('/')).body).toEqual([
      { id: 'id2', type: 'standalone', parent: 'id1', parentUser: 'outer' },
      { id: 'id1', type: 'http', user: 'outer' },
    ]);
  });

  it('can be opened statically around a service, as a unit test does', async () => {
    const { app } = await standalone(metadata('id'));
    const user = RequestContext.run(() => (RequestContext.set('user', 'test'), app.get(Reporter).look().user));
    expect(user).toBe('test');
  });

  it("works in Nest's REPL", async () => {
    const [input, output] = [new PassThrough(), new PassThrough()];
    let printed = '';
    output.on('data', (chunk) => (printed += chunk));
    jest.spyOn(process.stdout, 'write').mockReturnValue(true);
    const server = await repl(moduleOf(metadata('repl')), { input, output, useColors: false });
    try {
      input.write('get(RequestContext).run(() => get(Reporter).look().id)\n');
      input.write('await get(Reporter).nightly()\n');
      await until(() => printed.includes('repl2'));
      expect(printed).toMatch(/'repl1'.*id: 'repl2'/s);
    } finally {
      input.end();
      await once(server, 'exit');
    }
  });
});

describe('two applications in one process', () => {
  it("do not see each other's contexts, even when one calls into the other", async () => {
    const { app: other } = await standalone(metadata('b'));
    const handle = async () => {
      RequestContext.set('user', 'of a');
      const look = () => ({ a: app.get(Reporter).look(), b: other.get(Reporter).look() });
      return [look(), await other.get(ExecutionRunner).run(Reporter, look)];
    };
    const { app, call } = await serve(metadata('a', controllerOf(handle)));
    const a = { id: 'a1', type: 'http', user: 'of a' };
    expect((await call('/')).body).toEqual([
      { a, b: {} },
      { a, b: { id: 'b1', type: 'standalone' } },
    ]);
  });

  it('leave async storage off in the one that does not import the module', async () => {
    const handle = () => ({ active: RequestContext.isActive() });
    const [using, plain] = [await serve(metadata('a', controllerOf(handle))), await serve(controllerOf(handle))];
    const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
    const enterWith = jest.spyOn(AsyncLocalStorage.prototype, 'enterWith');

    const { body, headers } = await plain.call('/');
    expect([body.active, headers.has('x-request-id'), run.mock.calls.length]).toEqual([false, false, 0]);
    expect((await using.call('/')).body.active).toBe(true);
    expect(run).toHaveBeenCalled();
    expect(enterWith).not.toHaveBeenCalled();
  });
});
