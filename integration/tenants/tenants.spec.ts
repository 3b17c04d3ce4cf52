import { Readable } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, StreamableFile, UseGuards } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { HoldExecution } from 'nest-execution';
import { RequestContext, RequestContextModule } from 'nest-execution/context';
import { AfterCommit, NoTenantError, PropagationError, Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { sleep } from '../support/timing.js';
import { failureOf, ignore, Store } from '../transactions/support/backends.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { itemsOf, LoadUser, ROLE, TENANCY, trustHeader, underRowSecurity } from './support.js';

const NO_TENANT = { error: 'NO_TENANT' };

underRowSecurity(({ serving, start, moduleFor, database, seed, stored }) => {
  test('a guard that loads the user decides the tenant, before the first write and after it', async () => {
    await seed();
    const { as } = await serving(async ({ read, write, request }) => [
      await read(),
      await write(request.body.id).then(read),
    ]);
    expect(await Promise.all([as('ada', { id: 3 }), as('bob', { id: 4 })])).toEqual([
      [[1], [1, 3]],
      [[2], [2, 4]],
    ]);
  });

  test('without a tenant nothing is read or written', async () => {
    await seed();
    const { as, app } = await serving(({ read, sql, request }) =>
      request.body.writes ? sql('DELETE FROM item') : read(),
    );
    for (const user of ['guest', 'unknown']) {
      expect([await as(user), await as(user, { writes: true })]).toEqual([NO_TENANT, NO_TENANT]);
    }
    const { read } = itemsOf(app.get(Store));
    expect(await failureOf(read())).toBeInstanceOf(NoTenantError);
    expect(await failureOf(app.get(Transactions).run(read))).toBeInstanceOf(NoTenantError);
    expect(await stored()).toHaveLength(2);
  });

  test('a read takes one round trip, holds no connection and leaves no setting behind', async () => {
    await seed();
    const proxy = await proxyTo(database.url);
    const handle = async ({ read, tx, sql }) => {
      await read();
      const before = proxy.sent.length;
      const rows = await read();
      const trips = proxy.sent.length - before;
      // The pool has one connection, so this would starve if the request still held it.
      const left = await tx.detach(() =>
        tx.withoutTenant(() =>
          sql(`SELECT current_setting('app.tenant') AS tenant, current_user = '${ROLE}' AS "hasRole"`),
        ),
      );
      return { rows, trips, left };
    };
    const { as } = await serving(handle, { url: proxy.url, poolSize: 1 });
    // What the catalog says lasts for seconds only, and a request may have to ask it again.
    const replies = [await as('ada'), await as('ada')];
    expect(replies).toContainEqual({ rows: [1], trips: 1, left: [{ tenant: '', hasRole: false }] });
  });

  test("every kind of block, a hook and detached work have the request's tenant", async () => {
    await seed();
    const { as } = await serving(async ({ read, write, tx }) => {
      const seen = [
        await tx.detach(read),
        await tx.run({ isolation: 'SERIALIZABLE', propagation: 'REQUIRES_NEW' }, read),
      ];
      await tx
        .run({ propagation: 'NESTED' }, () => write(9).then(() => Promise.reject(new Error('undo'))))
        .catch(ignore);
      for (const propagation of ['REQUIRED', 'NESTED', 'REQUIRES_NEW', 'NOT_SUPPORTED'])
        seen.push(await tx.run({ propagation }, read));
      await tx.run({ propagation: 'NOT_SUPPORTED' }, () => write(3));
      tx.onCommit(() => write(4));
      return seen;
    });
    expect(await as('bob')).toEqual(Array(6).fill([2]));
    expect(await stored()).toEqual([
      [1, 1],
      [2, 2],
      [3, 2],
      [4, 2],
    ]);
  });

  test('a transaction never changes its tenant', async () => {
    const { as } = await serving(async ({ write, request }) => {
      await write(1);
      request.user = { tenant: '2' };
      await write(2);
    });
    expect([await as('ada'), await stored()]).toEqual([{ error: PropagationError.code }, []]);
  });

  test("asTenant() inside a request does not lend that tenant to the request's transaction", async () => {
    await seed();
    const { as } = await serving(async ({ read, write, tx }) => {
      const before = await tx.asTenant('2', read);
      await write(3);
      return [before, await tx.asTenant('2', read), await read()];
    });
    expect(await as('ada')).toEqual([[2], [2], [1, 3]]);
  });

  test('asTenant() serves a cron, for several tenants at once', async () => {
    await seed();
    const { tx, ...store } = await start(TENANCY);
    const { read, write } = itemsOf(store);
    const tick = (tenant) => tx.asTenant(tenant, () => write(10 + Number(tenant)).then(read));
    expect(await Promise.all(['1', '2'].map(tick))).toEqual([
      [1, 11],
      [2, 12],
    ]);
  });

  test("a tenant's id stays text, whatever it holds", async () => {
    const { tx, sql } = await start(TENANCY);
    const setting = async () => (await sql(`SELECT current_setting('app.tenant') AS id FROM account LIMIT 1`))[0].id;
    const id = `o'brien\\ $1 "é"; --`;
    expect(await tx.asTenant(id, setting)).toBe(id);
    expect(await tx.asTenant(id, () => tx.run({ begin: 'first-statement' }, setting))).toBe(id);
  });

  test('onBegin gets the tenant too', async () => {
    await seed();
    const onBegin = (db, tenant) =>
      db.query(`SELECT set_config('role', '${ROLE}', true), set_config('app.tenant', $1, true)`, [tenant]);
    const { as } = await serving(({ read }) => read(), { guard: trustHeader, localSettings: undefined, onBegin });
    expect([await as('1'), await as('2')]).toEqual([[1], [2]]);
  });

  test('a held StreamableFile is generated in the transaction, for its tenant', async () => {
    await seed();
    @Controller()
    @UseGuards(LoadUser)
    class Export {
      @Inject(Store) store;
      @Get() @HoldExecution() async download() {
        const { read, write } = itemsOf(this.store);
        await write(3);
        async function* lines() {
          for (let line = 0; line < 2; line++) yield `${await sleep(5).then(read)};`;
        }
        return new StreamableFile(Readable.from(lines()));
      }
    }
    const { call } = await serve(moduleFor(TENANCY, { controllers: [Export] }));
    expect((await call('/', { headers: { 'x-user': 'ada' } })).body).toBe('1,3;1,3;');
  });
});

@Module({
  providers: [{ provide: 'TENANT', inject: [REQUEST], useExecution: (next, request) => next(request.user?.tenant) }],
  exports: ['TENANT'],
})
class TenantModule {}

underRowSecurity(
  ({ start, moduleFor, stored }) => {
    const onBegin = (db, tenant) =>
      db.query(`SELECT set_config('role', '${ROLE}', true), set_config('app.tenant', $1, true)`, [tenant]);
    const fromProvider = { imports: [TenantModule], tenantFrom: 'TENANT', onBegin };

    describe.each([
      ['tenant', TENANCY],
      ['tenantFrom', fromProvider],
    ])('with %s', (_, options) => {
      test.each([
        ['a commit hook', ignore, (tx, emit) => tx.onCommit(emit)],
        ['@AfterCommit()', AfterCommit(), (_, emit) => emit()],
      ])(
        "a listener from %s has the request's tenant and context, not those of its payload",
        async (_, Decorator, send) => {
          const seen = [];
          @Injectable()
          class Listener {
            @Inject(Store) store;
            @OnEvent('paid') @Decorator async onPaid({ id }) {
              seen.push([RequestContext.id, RequestContext.get('note')]);
              await itemsOf(this.store).write(id);
            }
          }
          @Controller()
          @UseGuards(trustHeader)
          class Routes {
            @Inject(Store) store;
            @Inject(Transactions) tx;
            @Inject(EventEmitter2) events;
            @Get() async pay() {
              RequestContext.set('note', 'kept');
              await itemsOf(this.store).write(1);
              for (const payload of [{ id: 2 }, { id: 3, user: { tenant: '2' } }])
                await send(this.tx, () => this.events.emitAsync('paid', payload));
            }
          }
          const imports = [EventEmitterModule.forRoot(), RequestContextModule.forRoot()];
          const { call, logs } = await serve(
            moduleFor(options, { imports, controllers: [Routes], providers: [Listener] }),
          );
          await call('/', { headers: { 'x-user': '1', 'x-request-id': 'r1' } });
          expect({ errors: logs.errors, seen, stored: await stored() }).toEqual({
            errors: [],
            seen: Array(2).fill(['r1', 'kept']),
            stored: [
              [1, 1],
              [2, 1],
              [3, 1],
            ],
          });
        },
      );
    });

    test('start-up warns, and names `tenant`, only where a guard would open tenantFrom before it has run', async () => {
      async function warningsWith(guard) {
        @Controller()
        @UseGuards(guard)
        class Routes {
          @Inject(Store) store;
          @Get() list() {}
        }
        return (await serve(moduleFor(fromProvider, { controllers: [Routes] }))).logs.warnings;
      }
      expect(await warningsWith(trustHeader)).toEqual([]);
      expect(await warningsWith(LoadUser)).toEqual([expect.stringMatching(/LoadUser[^]*\btenant\b/)]);
    });

    test.each([[undefined], [null], ['']])('%j is no tenant', async (id) => {
      const { tx, sql } = await start(TENANCY);
      const error = await failureOf((async () => tx.asTenant(id, () => sql('SELECT id FROM item')))());
      expect(error.message).toMatch(/tenant/i);
    });
  },
  ({ isLibrary }) => !isLibrary,
);
