import { afterEach, expect, test } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { withRollback } from 'nest-execution/testing';
import { NoTransactionError } from 'nest-execution/transactions';
import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { closeAfterTest, listen, recordingLogger } from '../support/app.js';
import { failureOf, onEachBackend, Store } from '../transactions/support/backends.js';
import { Item } from '../transactions/support/entities.js';

const list = (store) => store.sql('SELECT id FROM item ORDER BY id');

@Controller()
class Routes {
  @Inject(Store) store;

  @Get() list() {
    return list(this.store);
  }
}

onEachBackend(({ ids, isTypeOrm, moduleFor, start }) => {
  afterEach(async () => expect(await ids()).toEqual([]));

  test("a fixture is stored and then undone, and the application's own write outside a transaction is refused", async () => {
    const module = await Test.createTestingModule(moduleFor({}, { controllers: [Routes] })).compile();
    const app = closeAfterTest(module.createNestApplication({ logger: recordingLogger().logger }));
    const store = app.get(Store);
    const refusals = [];
    app.use((request, response, next) =>
      store
        .insert(9)
        .catch((error) => refusals.push(error))
        .finally(next),
    );
    await withRollback(app, async () => {
      await store.insert(1);
      if (isTypeOrm) await app.get(getTransactionalEntityManagerToken()).save(Item, { id: 2 });
      else await store.sql('INSERT INTO item (id) VALUES (2)');
      // As with supertest, the server begins to listen inside the test.
      const { call } = await listen(app);
      for (let round = 0; round < 2; round++) expect((await call('/')).body).toEqual([{ id: 1 }, { id: 2 }]);
      await store.insert(3);
    });
    expect(refusals).toEqual([expect.any(NoTransactionError), expect.any(NoTransactionError)]);
    expect(await failureOf(store.insert(4))).toBeInstanceOf(NoTransactionError);
  });

  test("a test reads its fixtures under outside: 'error' too", async () => {
    const { app, insert, sql } = await start({ outside: 'error' });
    expect(await withRollback(app, () => insert(1).then(() => list({ sql })))).toEqual([{ id: 1 }]);
  });
});
