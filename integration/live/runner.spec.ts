import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import {
  EXECUTION_CONTEXT,
  EXECUTION_SIGNAL,
  ExecutionRunner,
  InjectLive,
  RunInExecution,
  UseExecution,
} from 'nest-execution';
import { AsyncLocalStorage } from 'node:async_hooks';
import { serve, standalone } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';

function counter() {
  let count = 0;
  return { provide: 'N', useExecution: (next) => next({ id: ++count }) };
}

afterEach(() => jest.restoreAllMocks());

describe.each([
  ['an HTTP app', serve],
  ['an application context', standalone],
])('the runner in %s', (_, start) => {
  it('resolves a token, or a tuple, inside one new execution', async () => {
    const log = [];
    const Service = service('Service', ['A']);
    const { app } = await start({ providers: [traced(log, 'A'), Service] });
    const runner = app.get(ExecutionRunner);
    expect(await runner.run([Service, 'A'], (it, a) => it.dependencies[0] === a)).toBe(true);
    await expect(runner.run(Service, () => Promise.reject(new Error('failed')))).rejects.toThrow('failed');
    expect(log).toEqual(['open A', 'close A', 'open A', 'fail A']);
  });

  it('runs a marked method of a singleton in an execution, also from a lifecycle hook', async () => {
    const log = [];
    @Injectable()
    class Jobs {
      constructor(@InjectLive('N') readonly n) {}
      async onModuleInit() {
        log.push(await this.tick('init'));
      }
      @RunInExecution()
      @UseExecution('A')
      tick(label) {
        return `${label} ${this.n.id}`;
      }
    }
    const { app } = await start({ providers: [counter(), traced(log, 'A'), Jobs] });
    expect([await app.get(Jobs).tick('call'), Jobs.prototype.tick.name]).toEqual(['call 2', 'tick']);
    expect(log).toEqual(['open A', 'close A', 'init 1', 'open A', 'close A']);
  });
});

describe('the runner', () => {
  it('keeps an execution inside another independent of it, even with the same request', async () => {
    const Own = service('Own', [REQUEST], { scope: Scope.REQUEST });
    const Holder = service('Holder', [InjectLive('N')]);
    const handle = async (runner, own, request, { dependencies: [n] }) => {
      const inner = await runner.run(
        [Own, Holder],
        (other) => [n.id, other === own, other.dependencies[0] === request],
        { request },
      );
      return [n.id, ...inner];
    };
    const controllers = [controller([ExecutionRunner, Own, REQUEST, Holder], handle)];
    const { call } = await serve({ providers: [counter(), Own, Holder], controllers });
    expect((await call('/')).body).toEqual([1, 2, false, true]);
  });

  it("passes on the caller's signal, and a context of its own type", async () => {
    const { app } = await standalone({});
    const caller = new AbortController();
    const look = (signal, context) => [signal.aborted, caller.abort(), signal.aborted, context.getType()];
    const seen = await app
      .get(ExecutionRunner)
      .run([EXECUTION_SIGNAL, EXECUTION_CONTEXT], look, { signal: caller.signal });
    expect(seen).toEqual([false, undefined, true, 'standalone']);
  });

  it('names an unknown token, a missing callback and an object that Nest did not build', async () => {
    class Jobs {
      @RunInExecution()
      tick() {}
    }
    const runner = (await standalone({})).app.get(ExecutionRunner);
    await expect(runner.run('NONE', () => 1)).rejects.toThrow('ExecutionRunner.run(NONE) -> NONE (missing)');
    await expect(runner.run(ModuleRef)).rejects.toThrow('takes a token and a function');
    await expect(new Jobs().tick()).rejects.toThrow('Register its class as a provider');
  });

  it('refuses @RunInExecution() on a class that is not a singleton', async () => {
    @Injectable()
    class Jobs {
      constructor(@Inject('N') readonly n) {}
      @RunInExecution()
      tick() {}
    }
    await expect(standalone({ providers: [counter(), Jobs] })).rejects.toThrow(
      /Jobs is not a singleton[^]*@InjectLive/,
    );
  });
});

describe('ModuleRef.resolve', () => {
  const Extra = service('Extra', ['N']);
  const Holder = service('Holder', [ModuleRef]);

  it.each([
    ["a per-execution class's ModuleRef", ['N', ModuleRef], (ref, token) => ref.resolve(token)],
    [
      "the request's context id",
      ['N', Holder, REQUEST],
      (it, token, request) => it.dependencies[0].resolve(token, ContextIdFactory.getByRequest(request)),
    ],
    ['a singleton, where live handles are in use', [InjectLive('N'), ModuleRef], (ref, token) => ref.resolve(token)],
  ])("gives the execution's instances through %s", async (_, tokens, resolve) => {
    const handle = async (n, ref, request) => {
      const [value, extra, again] = [
        await resolve(ref, 'N', request),
        await resolve(ref, Extra, request),
        await resolve(ref, Extra, request),
      ];
      const refusal = await resolve(ref, 'OTHER', request).catch((error) => error.message);
      return [n.id, value.id, extra.dependencies[0] === value, again === extra, refusal];
    };
    const { call } = await serve({
      providers: [counter(), Extra, Holder, traced([], 'OTHER')],
      controllers: [controller(tokens, handle)],
    });
    await call('/');
    expect((await call('/')).body).toEqual([
      2,
      2,
      true,
      true,
      expect.stringMatching(/OTHER is not open[^]*ExecutionRunner/),
    ]);
  });

  it('names the runner outside an execution', async () => {
    const { app } = await standalone({ providers: [counter(), Extra] });
    await expect(app.resolve(Extra)).rejects.toThrow(/Extra exists only inside an execution[^]*ExecutionRunner/);
  });
});

it.each([
  ['N', false],
  [InjectLive('N'), true],
])('enters AsyncLocalStorage only for live handles (%#)', async (token, expected) => {
  const { app, call } = await serve({
    providers: [counter()],
    controllers: [controller([token, ModuleRef], (n) => ({ id: n.id }))],
  });
  const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
  await app.get(ExecutionRunner).run('N', () => undefined);
  expect((await call('/')).body).toEqual({ id: 2 });
  expect(run.mock.calls.length > 0).toBe(expected);
});
