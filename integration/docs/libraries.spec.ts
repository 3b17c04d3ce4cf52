import { describe, expect, it } from '@jest/globals';
import { Controller, Inject, Param, ParseIntPipe, Post } from '@nestjs/common';
import { sql } from 'drizzle-orm';
import { TransactionalModule } from 'nest-execution/pg';
import { serve } from '../support/app.js';
import { databaseWith } from './support/database.js';
import { codeOf } from './support/page.js';

const INSERTS = {
  drizzle: (client, id) => client.execute(sql`INSERT INTO item VALUES (${id})`),
  kysely: (client, id) => client.insertInto('item').values({ id }).execute(),
  knex: (client, id) => client('item').insert({ id }),
  pg: (service, id) => service.add(id),
};

describe('the start page for Drizzle, Kysely, Knex and pg', () => {
  const page = codeOf('docs/start/other-libraries.md');
  const db = databaseWith('CREATE TABLE item (id integer PRIMARY KEY)');

  it.each(Object.keys(INSERTS))('makes a handler atomic with %s', async (name) => {
    @Controller()
    class Routes {
      @Inject('DB') client;

      @Post(':id') async insert(@Param('id', ParseIntPipe) id) {
        await INSERTS[name](this.client, id);
        await INSERTS[name](this.client, id + 1);
      }
    }
    const { ItemsService } = await page.load('items.service.ts');
    const { database } =
      name === 'pg' ? { database: { provide: 'DB', useClass: ItemsService } } : await page.load(`${name}.ts`);
    const imports = [TransactionalModule.forRoot({ pool: { connectionString: db.url } })];
    const { call } = await serve({ imports, providers: [database], controllers: [Routes] });
    const post = async (id) => (await call(`/${id}`, { method: 'POST' })).status;

    expect([await post(2), await post(1)]).toEqual([201, 500]);
    expect(await db.column('SELECT id FROM item ORDER BY id')).toEqual([2, 3]);
  });
});
