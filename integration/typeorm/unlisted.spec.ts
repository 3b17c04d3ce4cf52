import { expect, test } from '@jest/globals';
import { Controller, Inject, Post } from '@nestjs/common';
import { TransactionalModule } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { fail, ignore, Member, onEachDatabase } from './support.js';

const WORK = {
  'uses a plain repository inside it': (source) =>
    source.transaction(async (manager) => {
      await source.getRepository(Member).insert({ id: 1 });
      await manager.insert(Member, { id: 2 }).then(fail);
    }),
  'catches a failed statement in it': (source) =>
    source.transaction(async (manager) => {
      await manager.insert(Member, { id: 1 });
      await manager.insert(Member, { id: 1 }).catch(ignore);
      await manager.insert(Member, { id: 2 });
    }),
  'uses its manager after the end': async (source) => {
    const [manager] = await source.transaction(async (lent) => [lent]);
    await manager.insert(Member, { id: 1 });
  },
};

onEachDatabase(
  ({ root, ids, empty }) => {
    test.each(Object.keys(WORK))("an unlisted handler has TypeORM's own transaction(), and %s", async (name) => {
      @Controller()
      class Routes {
        @Inject(DataSource) source;
        @Post() post() {
          return WORK[name](this.source).catch((error) => ({ error: error.message }));
        }
      }
      async function observe(...modules) {
        const { call } = await serve({ imports: [root(), ...modules], controllers: [Routes] });
        const observed = { body: (await call('/', { method: 'POST' })).body, rows: await ids() };
        await empty();
        return observed;
      }
      const expected = await observe();
      expect(await observe(TransactionalModule.forExistingApp({ handlers: [] }))).toEqual(expected);
    });
  },
  ['postgres', 'mariadb'],
);
