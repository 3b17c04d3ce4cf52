import { ApolloDriver } from '@nestjs/apollo';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Args, Context, GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { describe, expect, test } from '@jest/globals';
import DataLoader from 'dataloader';
import { Transactions } from 'nest-execution/transactions';
import { serve } from '../support/app.js';
import { deferred, sleep } from '../support/timing.js';
import { fail, ignore, onEachBackend, Store } from './support/backends.js';

const typeDefs = `
  type Page { items: [Int], total: Int }
  type Query { broken: Int, warm: Boolean, amount(id: Int): Int, slow(id: Int): Int, page: Page }`;

@Resolver()
class Fields {
  @Inject(Store) store;

  @Query() broken(@Context() context) {
    fail(this.loader(context).load(1));
  }
  @Query() warm(@Context() context) {
    void this.loader(context).load(2);
    return true;
  }
  @Query() amount(@Context() context, @Args('id') id) {
    return this.loader(context).load(id);
  }
  @Query() slow(@Context() context, @Args('id') id) {
    return sleep(30).then(() => this.loader(context).load(id));
  }
  @Query() page() {
    const ids = () => this.store.sql('SELECT id FROM item ORDER BY id').then((rows) => rows.map(({ id }) => id));
    return {
      items: ids().then(ids),
      total: sleep(10)
        .then(ids)
        .then(({ length }) => length),
    };
  }

  loader(context) {
    return (context.amounts ??= new DataLoader(async (ids) => {
      const rows = await this.store.sql('SELECT id, amount FROM item');
      return ids.map((id) => rows.find((row) => row.id === id).amount);
    }));
  }
}

@Module({
  providers: [{ provide: 'tenant', inject: [REQUEST], useExecution: (next) => next('one') }],
  exports: ['tenant'],
})
class TenantModule {}

onEachBackend(
  ({ database, moduleFor }) => {
    test("a request-scoped field resolver stays out of a sibling root field's transaction", async () => {
      const resolved = deferred();
      @Resolver('Page')
      @Injectable({ scope: Scope.REQUEST })
      class Pages {
        @Inject(Store) store;
        @Inject(Transactions) tx;
        @Query() page() {
          return {};
        }
        @Query() broken() {
          return resolved.promise.then(fail);
        }
        @ResolveField() async total() {
          const isActive = this.tx.isActive();
          await this.tx.run(() => this.store.insert(1)).finally(resolved.resolve);
          return Number(isActive);
        }
      }
      const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })];
      const { call } = await serve(moduleFor({}, { imports, providers: [Pages] }));
      const { body } = await call('/graphql', { json: { query: '{ broken page { total } }' } });
      expect([body.data, await database.ids()]).toEqual([{ broken: null, page: { total: 0 } }, [1]]);
    });

    describe.each([
      ['by default', {}],
      ['when reads begin the transaction', { begin: 'first-statement' }],
      ['with tenants', { imports: [TenantModule], tenantFrom: 'tenant', onBegin: ignore }],
    ])('%s', (_, options) => {
      test('no root field fails because of how another has ended', async () => {
        await database.query('INSERT INTO item VALUES (1, 10), (2, 20)');
        const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })];
        const { call } = await serve(moduleFor(options, { imports, providers: [Fields] }));
        async function ask(query) {
          const { data, errors = [] } = (await call('/graphql', { json: { query } })).body;
          return { ...data, errors: errors.map(({ message }) => message) };
        }
        expect(await ask('{ broken amount(id: 2) }')).toEqual({ broken: null, amount: 20, errors: ['boom'] });
        expect(await ask('{ warm slow(id: 2) }')).toEqual({ warm: true, slow: 20, errors: [] });
        expect(await ask('{ page { items total } }')).toEqual({ page: { items: [1, 2], total: 2 }, errors: [] });
      });
    });
  },
  ({ isLibrary }) => !isLibrary,
);
