import { setImmediate } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { ExecutionModule, ExecutionRunner } from 'nest-execution';
import { platforms, serve, standalone } from '../support/app.js';
import { controller, traced } from '../support/providers.js';
import { deferred, sleep, until } from '../support/timing.js';

const pool = (log) => ({ provide: 'POOL', useValue: { onModuleDestroy: () => log.push('pool closed') } });

describe.each(platforms)('app.close() on %s', (platform) => {
  it('lets a running request finish before anything is destroyed', async () => {
    const log = [];
    const controllers = [controller(['A'], () => sleep(80, 'done'))];
    const { app, call } = await serve({ providers: [pool(log), traced(log, 'A')], controllers }, { platform });
    const reply = call('/');
    await until(() => log.length > 0);
    await app.close();
    expect([(await reply).body, log]).toEqual(['done', ['open A', 'close A', 'pool closed']]);
  });

  it('takes no new request while it waits, and serves again for a hook that delays the shutdown', async () => {
    const [log, finish] = [[], deferred()];
    const status = (path) =>
      call(path).then(
        (reply) => reply.status,
        () => 'refused',
      );
    @Controller('health')
    class Health {
      @Get()
      get() {}
    }
    const grace = {
      provide: 'GRACE',
      useValue: { beforeApplicationShutdown: async () => log.push(await status('/health')) },
    };
    const controllers = [controller(['A'], () => finish.promise), Health];
    const { app, call } = await serve({ providers: [grace, traced(log, 'A')], controllers }, { platform });
    const running = status('/');
    await until(() => log.length > 0);
    // This leaves a connection that is kept alive.
    expect(await status('/health')).toBe(200);
    const closing = app.close();
    await setImmediate();
    expect([await status('/health'), await status('/health'), await status('/')]).toEqual(Array(3).fill('refused'));
    finish.resolve('done');
    await closing;
    expect([await running, log]).toEqual([200, ['open A', 'close A', 200]]);
  });
});

it('abandons nothing under a steady load that stops during the shutdown', async () => {
  const log = [];
  const source = { provide: 'SOURCE', useValue: { beforeApplicationShutdown: () => clearInterval(timer) } };
  const database = { provide: 'DATABASE', useValue: { onApplicationShutdown: () => log.push('database closed') } };
  const imports = [ExecutionModule.forRoot({ shutdownTimeout: 3000 })];
  const { app, logs } = await standalone({ imports, providers: [source, database, traced(log, 'A')] });
  const timer = setInterval(() => app.get(ExecutionRunner).run('A', () => sleep(40)), 2);
  await until(() => log.length > 3);
  await app.close();
  const count = (line) => log.filter((it) => it === line).length;
  expect([logs.warnings, count('close A'), log.at(-1)]).toEqual([[], count('open A'), 'database closed']);
});

it('fails the providers of an execution that outlasts shutdownTimeout', async () => {
  const log = [];
  const imports = [ExecutionModule.forRootAsync({ useFactory: async () => ({ shutdownTimeout: 20 }) })];
  const { app, logs } = await standalone({ imports, providers: [pool(log), traced(log, 'A')] });
  const run = app
    .get(ExecutionRunner)
    .run('A', () => deferred().promise)
    .catch((error) => error);
  await app.close();
  expect(log).toEqual(['open A', 'fail A', 'pool closed']);
  expect(await run).toMatchObject({ code: 'EXECUTION_ABANDONED', message: expect.stringContaining('shutting down') });
  expect(logs.warnings.join()).toContain('ExecutionRunner.run(A)');
});
