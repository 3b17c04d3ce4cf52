import { expect, it } from '@jest/globals';
import { Controller, Get, Scope, UseGuards, UseInterceptors } from '@nestjs/common';
import { describePlans } from 'nest-execution';
import { moduleOf, serve } from '../support/app.js';
import { controller, service, traced } from '../support/providers.js';

class Auth {
  canActivate = () => true;
}

class Timing {
  intercept = (_, next) => next.handle();
}

@Controller('health')
class Health {
  @Get()
  get() {}
}

it('describes the plan of each handler that has one as data, as a tree and as a diagram', async () => {
  const User = service('User', [], { scope: Scope.REQUEST });
  const Orders = service('Orders', ['TX']);
  const Database = moduleOf({ providers: [User, traced([], 'TX', [User])], exports: ['TX'] });
  Object.defineProperty(Database, 'name', { value: 'DatabaseModule' });
  const Controlled = controller([Orders], undefined, UseGuards(Auth), UseInterceptors(Timing));
  const { app } = await serve({ imports: [Database], providers: [Orders], controllers: [Controlled, Health] });

  const [plan, ...others] = describePlans(app);
  expect(others).toEqual([]);
  expect(plan.steps[4]).toEqual({
    step: 'provider',
    name: 'Orders',
    module: 'AppModule',
    scope: 'per-execution',
    path: ['Orders', 'TX'],
  });
  expect(plan.tree.split('\n')).toEqual([
    'AppController.get (http)',
    '├─ guards: Auth',
    '└─ interceptors: Timing',
    '   ├─ build User (DatabaseModule, request)',
    '   └─ open TX (DatabaseModule)',
    '      ├─ build Orders (AppModule, per-execution: Orders -> TX)',
    '      ├─ build AppController (AppModule, per-execution: AppController -> Orders -> TX)',
    '      └─ handler: AppController.get',
  ]);
  expect(plan.mermaid.split('\n')).toEqual(
    expect.arrayContaining([
      'flowchart TD',
      '  s3[["open TX (DatabaseModule)"]]',
      '  s2 --> s3',
      '  s3 == wraps ==> s4',
    ]),
  );
});

it('keeps a token that looks like Mermaid syntax as text', async () => {
  const token = '"]]\n<b>';
  const { app } = await serve({ providers: [traced([], token)], controllers: [controller([token])] });
  expect(describePlans(app)[0].mermaid).toContain('s0[["open #34;]]#10;#60;b#62; (AppModule)"]]');
});
