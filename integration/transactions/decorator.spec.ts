import { describe, expect, test } from '@jest/globals';
import {
  Controller,
  Get,
  Header,
  HttpCode,
  Inject,
  Injectable,
  Query,
  Scope,
  SetMetadata,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { getRepositoryToken } from '@nestjs/typeorm';
import {
  InjectTransactionalRepository,
  InvalidTransactionOptionsError,
  Transactional,
  TransactionalModule,
  Transactions,
  TransactionsUnavailableError,
} from 'nest-execution/typeorm';
import { concatMap, lastValueFrom, map, of, toArray } from 'rxjs';
import { serve, standalone } from '../support/app.js';
import { boom, fail, failureOf, postgres, typeOrmRoot } from './support/backends.js';
import { Item } from './support/entities.js';

const database = postgres();
const { ids } = database;
const imports = () => [typeOrmRoot(database), TransactionalModule.forFeature([Item])];
const start = async (...providers) => (await standalone({ imports: imports(), providers })).app;

class Plain {
  constructor(@InjectTransactionalRepository(Item) readonly items) {}

  async write(id, then) {
    await this.items.insert({ id });
    return then?.();
  }
}

class Decorated extends Plain {
  @Transactional()
  override write(id, then) {
    return super.write(id, then);
  }
}

@Transactional()
class Whole extends Plain {
  double(value) {
    return value * 2;
  }
}

class Later extends Whole {
  override async write(id, then) {
    await this.items.insert({ id });
    return then?.();
  }
}

const factory = (Class) => ({ inject: [getRepositoryToken(Item)], useFactory: (items) => new Class(items) });

test.each([
  ['a singleton', { useClass: Decorated }],
  ['a request-scoped class', { useClass: Decorated, scope: Scope.REQUEST }],
  ['a transient class', { useClass: Decorated, scope: Scope.TRANSIENT }],
  ['an inherited method', { useClass: class extends Decorated {} }],
  ['an instance from a factory', factory(Decorated)],
  ['an instance from a request-scoped factory', { ...factory(Decorated), scope: Scope.REQUEST }],
  ['a method that a decorated class inherits', { useClass: Whole }],
  ['a method of the subclass of a decorated class', { useClass: Later }],
  [
    'a method of such a subclass from a factory',
    factory(
      class extends Whole {
        override write(id, then) {
          return Plain.prototype.write.call(this, id, then);
        }
      },
    ),
  ],
])('works on %s', async (_, provider) => {
  const service = await (await start({ provide: 'service', ...provider })).resolve('service');
  expect(await service.write(1, () => 'result')).toBe('result');
  expect(await failureOf(service.write(2, fail))).toBe(boom);
  expect(await ids()).toEqual([1]);
});

test('on a class it leaves synchronous helpers synchronous', async () => {
  expect((await start(Whole)).get(Whole).double(2)).toBe(4);
});

test('works in a lifecycle hook', async () => {
  class Seeder extends Plain {
    @Transactional() onModuleInit() {
      return this.write(1);
    }
  }
  await start(Seeder);
  expect(await ids()).toEqual([1]);
});

test('runs a returned Observable inside the transaction, and emits after the commit', async () => {
  class Streaming extends Plain {
    @Transactional() writeAll(...all) {
      return of(...all).pipe(concatMap((id) => this.write(id, () => id)));
    }
  }
  const service = (await start(Streaming)).get(Streaming);
  const seen = service.writeAll(1, 2).pipe(
    concatMap(async (id) => [id, await ids()]),
    toArray(),
  );
  expect(await lastValueFrom(seen)).toEqual([
    [1, [1, 2]],
    [2, [1, 2]],
  ]);
  await failureOf(lastValueFrom(service.writeAll(3, 3)));
  expect(await ids()).toEqual([1, 2]);
});

test('keeps the name and length of the method', () => {
  const methods = [Decorated.prototype.write, Whole.prototype.double];
  expect(methods.map(({ name, length }) => `${name}/${length}`)).toEqual(['write/2', 'double/1']);
});

test.each(['above', 'below', 'on the class'])("Nest's decorators work with it %s", async (position) => {
  const at = (place) => (position === place ? Transactional({ readOnly: true }) : () => {});
  @Injectable()
  class RoleGuard {
    @Inject(Reflector) reflector;
    canActivate(context) {
      return this.reflector.get('role', context.getHandler()) === context.switchToHttp().getRequest().query.role;
    }
  }
  @Controller()
  @at('on the class')
  class Routes {
    @InjectTransactionalRepository(Item) items;

    @at('above')
    @Get('route')
    @HttpCode(202)
    @Header('x-kept', 'yes')
    @SetMetadata('role', 'admin')
    @UseGuards(RoleGuard)
    @UsePipes({ transform: (value) => value.toUpperCase() })
    @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((body) => [body])) })
    @at('below')
    async read(@Query('role') role) {
      return { role, ...(await this.items.query('SHOW transaction_read_only'))[0] };
    }
  }
  const { call } = await serve({ imports: imports(), controllers: [Routes] });
  const { status, headers, body } = await call('/route?role=admin');
  expect([status, headers.get('x-kept'), body]).toEqual([202, 'yes', [{ role: 'ADMIN', transaction_read_only: 'on' }]]);
  expect((await call('/route?role=guest')).status).toBe(403);
});

describe('is never a silent no-op', () => {
  test('an object that no application knows fails, unless it is called in a transaction', async () => {
    const app = await start();
    const stray = new Decorated(app.get(getRepositoryToken(Item)));
    expect(await failureOf(stray.write(1))).toBeInstanceOf(TransactionsUnavailableError);
    await app.get(Transactions).run(() => stray.write(2));
    expect(await ids()).toEqual([2]);
  });

  test('an application without that data source does not start', async () => {
    class Service {
      @Transactional({ dataSource: 'typo' }) write() {}
    }
    await expect(standalone({ providers: [Service] })).rejects.toThrow(TransactionsUnavailableError);
    await expect(start(Service)).rejects.toThrow(/Service\.write.*"typo"[^]*"default"/);
  });

  test.each([
    [
      'a static method',
      () => {
        class A {
          @Transactional() static run() {}
        }
        return A;
      },
    ],
    [
      'a property',
      () => {
        class A {
          @Transactional() run = () => {};
        }
        return A;
      },
    ],
    [
      'a getter',
      () => {
        class A {
          @Transactional() get run() {
            return 1;
          }
        }
        return A;
      },
    ],
    [
      'a generator',
      () => {
        class A {
          @Transactional() async *run() {}
        }
        return A;
      },
    ],
    [
      'a second use',
      () => {
        class A {
          @Transactional() @Transactional() run() {}
        }
        return A;
      },
    ],
  ])('%s is refused', (_, define) => {
    expect(define).toThrow(/cannot go on A\.run/);
  });

  test.each([
    { isolation: 'serializable' },
    { timeout: -1 },
    { timeout: 2 ** 31 },
    { timeout: '5' },
    { propagation: 'REQUIRE_NEW' },
    { retry: 3 },
    { retry: { attempts: 0 } },
    { retry: {} },
    { propagation: 'NEVER', timeout: 5 },
    { isolationLevel: 'SERIALIZABLE' },
  ])('%j is refused when the class is defined', (options) => {
    expect(() => Transactional(options)(class {})).toThrow(InvalidTransactionOptionsError);
  });
});
