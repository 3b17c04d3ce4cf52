import { describe, expect, it } from '@jest/globals';
import { forwardRef, Module, Scope } from '@nestjs/common';
import { ExecutionModule, InjectLive, UseExecution } from 'nest-execution';
import { moduleOf, serve } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';

const useExecution = (next) => next(1);

async function expectRefusal(metadata, code, ...texts) {
  const error = await serve(metadata).then(
    () => ({ code: 'started' }),
    (error) => error,
  );
  expect(error).toMatchObject({ code });
  for (const text of texts) expect(error.message).toContain(text);
}

describe('start-up', () => {
  it.each([
    [{ useExecution }, '`provide` is missing'],
    [{ provide: 'A', useExecution: 'yes' }, 'must be a function'],
    [{ provide: 'A', useExecution: undefined }, 'must be a function'],
    [{ provide: 'A', useExecution: class {} }, 'must be a function'],
    [{ provide: 'A', useExecution, useValue: 1 }, 'both `useExecution` and `useValue`'],
    [{ provide: 'A', useExecution, scope: Scope.TRANSIENT }, '`scope` does not apply'],
    [{ provide: 'A', useExecution, durable: true }, '`durable` does not apply'],
    [{ provide: 'A', useExecution, inject: 'B' }, 'must be an array'],
    [{ provide: 'A', useExecution, inject: [undefined] }, '`inject[0]` is undefined'],
  ])('refuses a malformed provider (%#)', (provider, text) =>
    expectRefusal({ providers: [provider] }, 'INVALID_PROVIDER', 'in AppModule', text),
  );

  it('shows the path to a missing dependency', () => {
    const Orders = service('Orders', ['A']);
    const path = 'AppController (AppModule) -> Orders (AppModule) -> A (useExecution, AppModule) -> DB (missing)';
    const metadata = { providers: [Orders, traced([], 'A', ['DB'])], controllers: [controller([Orders])] };
    return expectRefusal(metadata, 'MISSING_DEPENDENCY', path, 'Add it to the providers of AppModule');
  });

  it('finds a missing dependency behind a request-scoped class', () => {
    const Own = service('Own', ['DB'], { scope: Scope.REQUEST });
    return expectRefusal(
      { providers: [Own, traced([], 'A', [Own])] },
      'MISSING_DEPENDENCY',
      'Own (request, AppModule) -> DB',
    );
  });

  it.each([
    [
      '@UseExecution',
      { controllers: [controller([], undefined, UseExecution('A'))] },
      '@UseExecution on AppController.get -> A',
    ],
    ['@InjectLive', { controllers: [controller([InjectLive('A')])] }, 'AppController (AppModule) -> A'],
  ])('refuses %s of a provider that another module does not export', (_, metadata, path) =>
    expectRefusal({ imports: [moduleOf({ providers: [traced([], 'A')] })], ...metadata }, 'MISSING_DEPENDENCY', path),
  );

  it('refuses an unknown or ambiguous token in always', async () => {
    const always = ExecutionModule.forRoot({ always: ['A'] });
    const owner = () => moduleOf({ providers: [traced([], 'A')] });
    await expectRefusal({ imports: [always] }, 'MISSING_DEPENDENCY', 'forRoot({ always }) -> A');
    await expectRefusal({ imports: [always, owner(), owner()] }, 'INVALID_USAGE', 'cannot choose between');
  });

  it.each([[{ always: 'A' }], [{ shutdownTimeout: -1 }], [{ debug: 'yes' }], [{ allways: [] }]])(
    'refuses the options %j',
    (options) =>
      expectRefusal({ imports: [ExecutionModule.forRoot(options)] }, 'INVALID_USAGE', `\`${Object.keys(options)[0]}\``),
  );

  it('draws a cycle, and names the class that can break it', () => {
    const Audit = service('Audit', ['TENANT'], { scope: Scope.REQUEST });
    const path = 'TENANT (useExecution, AppModule) -> Audit (request, AppModule) -> TENANT';
    return expectRefusal(
      { providers: [traced([], 'TENANT', [Audit]), Audit] },
      'DEPENDENCY_CYCLE',
      path,
      'inject Audit with forwardRef()',
    );
  });

  it('refuses a cycle of execution providers, even through forwardRef', () =>
    expectRefusal(
      { providers: [traced([], 'A', [forwardRef(() => 'B')]), traced([], 'B', ['A'])] },
      'DEPENDENCY_CYCLE',
      'B (useExecution',
    ));

  it('refuses a durable provider that would keep a value', () => {
    const Pool = service('Pool', ['A'], { scope: Scope.REQUEST, durable: true });
    return expectRefusal(
      { providers: [Pool, traced([], 'A')] },
      'CAPTURED_VALUE',
      'Pool (durable, AppModule) -> A',
      '@InjectLive',
    );
  });

  it('refuses middleware that would take a value', () => {
    const Users = service('Users', ['A']);
    const Session = service('Session', [Users]);
    Session.prototype.use = (_request, _response, next) => next();
    @Module({ providers: [Users, traced([], 'A')] })
    class AppModule {
      configure(consumer) {
        consumer.apply(Session).forRoutes('x');
      }
    }
    return expectRefusal(AppModule, 'CAPTURED_VALUE', 'Session (AppModule) -> Users (AppModule) -> A', 'guard');
  });

  it('warns of lifecycle hooks that no longer run, except where request scope was asked for', async () => {
    const classes = [
      service('Cache', ['A']),
      service('Own', ['A'], { scope: Scope.REQUEST }),
      service('Live', [InjectLive('A')]),
    ];
    for (const type of classes) type.prototype.onModuleInit = () => undefined;
    const { logs } = await serve({ providers: [...classes, traced([], 'A')] });
    expect(logs.warnings).toEqual([
      expect.stringMatching(/^Cache is built per execution.*onModuleInit[^]*@InjectLive/),
    ]);
  });
});
