import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import { ConflictException, Controller, Get, Inject, UseInterceptors } from '@nestjs/common';
import 'nest-execution';
import { finalize, map, of, retry } from 'rxjs';
import { serve } from '../support/app.js';
import { sleep } from '../support/timing.js';

async function serveWith(interceptors, handle = () => 'handler') {
  const opened = [];

  @Controller()
  class Routes {
    @Inject('UNIT') unit;

    @Get()
    @UseInterceptors(...interceptors.map((intercept) => ({ intercept })))
    get() {
      return handle();
    }
  }

  const unit = { provide: 'UNIT', useExecution: (next) => next(opened.push('unit')) };
  return { opened, ...(await serve({ controllers: [Routes], providers: [unit] })) };
}

const wrapping = (name) => (_, next) => next.handle().pipe(map((value) => `${name}(${value})`));
const refuse = () => {
  throw new ConflictException();
};

test('interceptors nest in the order declared, whether they are async or not', async () => {
  const slow = (context, next) => sleep(1).then(() => wrapping('b')(context, next));
  const { call } = await serveWith([wrapping('a'), slow, wrapping('c')]);
  expect((await call('/')).body).toBe('a(b(c(handler)))');
});

test("an interceptor gets the handler's context", async () => {
  const describe = (context) => {
    const { url } = context.switchToHttp().getRequest();
    return of([context.getType(), context.getClass().name, context.getHandler().name, url]);
  };
  const { call, opened } = await serveWith([describe]);
  expect([(await call('/?a')).body, opened]).toEqual([['http', 'Routes', 'get', '/?a'], []]);
});

test.each([
  ['throws', refuse],
  ['rejects', async () => refuse()],
])('an interceptor that %s opens nothing, and its error reaches the filters', async (_, intercept) => {
  const { call, opened } = await serveWith([wrapping('a'), intercept]);
  expect([(await call('/')).status, opened]).toEqual([409, []]);
});

test('each subscription runs the inner interceptors and the providers again', async () => {
  let [intercepted, handled] = [0, 0];
  const count = (_, next) => (intercepted++, next.handle());
  const again = (_, next) => next.handle().pipe(retry(2));
  const { call, opened } = await serveWith([again, count], () => (++handled < 3 ? refuse() : 'third'));
  expect([(await call('/')).body, intercepted, opened.length]).toEqual(['third', 3, 3]);
});

test('the handler runs in the async context in which handle() was called', async () => {
  const storage = new AsyncLocalStorage();
  const store = (_, next) => storage.run('stored', () => next.handle());
  const { call } = await serveWith([store, wrapping('a')], () => sleep(1).then(() => storage.getStore()));
  expect((await call('/')).body).toBe('a(stored)');
});

test.each([
  [200, () => 'handler'],
  [409, refuse],
])('a finalize that throws is logged, and the reply stays %i', async (status, handle) => {
  const messy = (_, next) => next.handle().pipe(finalize(refuse));
  const { call, logs } = await serveWith([messy], handle);
  expect((await call('/')).status).toBe(status);
  expect(logs.errors).toEqual([expect.stringContaining('The teardown of an Observable of Routes.get failed')]);
});
