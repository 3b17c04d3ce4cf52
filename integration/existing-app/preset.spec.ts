import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Sse, UseGuards, UseInterceptors } from '@nestjs/common';
import { Transactional, Transactions } from 'nest-execution/transactions';
import { map, of } from 'rxjs';
import { sleep } from '../support/timing.js';
import { fail, failureOf, ignore } from '../transactions/support/backends.js';
import { Db, onEachAdopter, routesOf } from './support.js';

@Injectable()
class Seeding {
  @Inject(Db) db;
  onModuleInit() {
    return this.db.insert(1);
  }
}

@Injectable()
class Counting {
  @Inject(Db) db;
  canActivate() {
    return this.db.insert(2).then(() => true);
  }
}

class Collecting {
  intercept(_, next) {
    const seen = [];
    return next.handle().pipe(map((value) => (seen.push(value), [...seen])));
  }
}

@Controller()
class Orders {
  @Inject(Db) db;

  @Get('guarded') @UseGuards(Counting) guarded() {
    return this.db.insert(3).then(fail);
  }
  @Get('listed') listed() {
    return this.db.insert(4).then(fail);
  }
  @Get('declared') @Transactional() declared() {
    return this.db.insert(5).then(fail);
  }
  @Get('values') @UseInterceptors(Collecting) values() {
    return of(1, 2, 3);
  }
  @Sse('feed') feed() {
    return of({ data: 'one' });
  }
}

@Controller()
class Billing {
  @Inject(Db) db;

  @Get('billed') billed() {
    return this.db.insert(6).then(fail);
  }
}

const controllers = [Orders, Billing];

onEachAdopter(({ kind, database, ids, adopt }) => {
  const handling = async (work, options = {}) =>
    (await adopt(options, { controllers: [routesOf({ work })] })).call('/work');

  test('a handler is atomic, and what start-up and a guard write is their own', async () => {
    const { call } = await adopt({}, { controllers, providers: [Seeding] });
    expect([(await call('/guarded')).status, await ids()]).toEqual([500, [1, 2]]);
  });

  test('a handler goes on after a failed statement, and may write after its end', async () => {
    let late;
    const { status } = await handling(async (db) => {
      await db.insert(1);
      await db.insert(1).catch(ignore);
      await db.insert(2);
      late = sleep(20).then(() => db.insert(3));
    });
    await late;
    expect([status, await ids()]).toEqual([200, [1, 2, 3]]);
  });

  if (kind !== 'sqlite') {
    test('a handler that has written reads the latest commits', async () => {
      const { body } = await handling(async (db) => {
        await db.insert(1);
        const before = await db.sql('SELECT id FROM item');
        await database.query('INSERT INTO item (id) VALUES (2)');
        return [before.length, (await db.sql('SELECT id FROM item')).length];
      });
      expect(body).toEqual([1, 2]);
    });
  }

  test.each([
    ['given', (options) => options],
    ['from a factory', (options) => () => options],
  ])('only those that are in the list, or ask, get a transaction (%s)', async (_, form) => {
    const { call } = await adopt(form({ handlers: ['Orders.listed', 'Billing'] }), { controllers });
    for (const route of ['guarded', 'listed', 'declared', 'billed']) expect((await call(`/${route}`)).status).toBe(500);
    expect(await ids()).toEqual([2, 3]);
  });

  test.each([{ handlers: [] }, { rehearse: true }])(
    'with %j a handler has no plan, and no transaction',
    async (options) => {
      const { call } = await adopt(options, { controllers, providers: [Seeding] });
      expect((await call('/values')).body).toEqual([1, 2, 3]);
      await call('/listed');
      expect(await ids()).toEqual([1, 4]);
    },
  );

  test.each([{ handlers: [] }, { rehearse: true }])('with %j a handler that asks is atomic', async (options) => {
    @Controller()
    class Asks {
      @Inject(Db) db;
      @Inject(Transactions) tx;
      @Get('fails') @Transactional() async fails() {
        await this.db.insert(1).then(fail);
      }
      @Get('catches') @Transactional() async catches() {
        await this.tx.lock('asks');
        await this.db.insert(2);
        await this.db.insert(2).catch(() => this.db.insert(3));
      }
    }
    const { call } = await adopt(options, { controllers: [Asks] });
    expect([(await call('/fails')).status, (await call('/catches')).status, await ids()]).toEqual([500, 200, [2, 3]]);
  });

  test('a block in a handler that is left out is a transaction of its own', async () => {
    const work = async (db) => {
      await db.insert(1);
      await app.get(Transactions).run(() => db.insert(2).then(fail));
    };
    const { app, call } = await adopt({ handlers: [] }, { controllers: [routesOf({ work })] });
    expect([(await call('/work')).status, await ids()]).toEqual([500, [1]]);
  });
});

describe('the options', () => {
  onEachAdopter(
    ({ adopt }) => {
      test.each([
        ['Orders.lsited', 'Orders.listed'],
        ['BillingController', 'Billing'],
        ['billed', 'Billing.billed'],
        ['orders', 'Orders'],
      ])('the name %s stops start-up, with the nearest match', async (name, nearest) => {
        const error = await failureOf(adopt({ handlers: ['Orders.guarded', name] }, { controllers }));
        expect(error.message).toContain(`'${name}' is no handler or class of handlers (the nearest is '${nearest}`);
      });

      test.each(['Orders', [Orders], null])('handlers: %p is refused', async (handlers) => {
        await expect(adopt({ handlers })).rejects.toThrow("handlers must be 'all' or an array of names");
        await expect(adopt(() => ({ handlers }))).rejects.toThrow("handlers must be 'all' or an array of names");
      });

      test('a list is refused beside tenantFrom', async () => {
        await expect(adopt({ handlers: [], tenantFrom: 'TENANT' })).rejects.toThrow('Use tenant');
      });

      test('start-up warns of a stream in the list, which gets no transaction', async () => {
        const { logs } = await adopt({ handlers: ['Orders.feed', 'Billing'] }, { controllers });
        expect(logs.warnings).toEqual([expect.stringMatching(/Orders.feed.*@Transactional/s)]);
      });

      test("start-up warns of a lock library, only under 'all'", async () => {
        const folder = mkdtempSync(join(tmpdir(), 'nest-execution-'));
        const manifest = { dependencies: { 'async-lock': '1', rxjs: '7' }, devDependencies: { redlock: '5' } };
        writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
        const program = jest.replaceProperty(process, 'argv', ['node', join(folder, 'dist/main.js')]);
        try {
          const warnings = async (options) => (await adopt(options, { controllers })).logs.warnings;
          expect(await warnings({})).toEqual([expect.stringMatching(/depends on async-lock, .*Transactions\.lock/s)]);
          expect(await warnings({ handlers: ['Billing'] })).toEqual([]);
        } finally {
          program.restore();
          rmSync(folder, { recursive: true });
        }
      });
    },
    ({ kind, isLibrary }) => kind === 'postgres' && !isLibrary,
  );
});
