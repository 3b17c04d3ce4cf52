import { describe, expect, it } from '@jest/globals';
import { serve } from '../support/app.js';
import { databaseWith, typeOrmOn } from './support/database.js';
import { codeOf } from './support/page.js';
import { replayCalls, withDatabaseUrl } from './support/project.js';

const db = databaseWith('');

describe('the README', () => {
  const page = codeOf('README.md');

  it.each(['TransactionalModule', 'its own provider'])('stores all names or none with %s', async (way) => {
    const { User, UsersController, UsersModule, UsersService } = await page.load('users.module.ts');
    const { usersRepository } = await page.load('users.provider.ts');
    const database = typeOrmOn(db.url, { entities: [User], synchronize: true });
    const { call } = await serve(
      way === 'TransactionalModule'
        ? { imports: [database, UsersModule] }
        : { imports: [database], providers: [UsersService, usersRepository], controllers: [UsersController] },
    );
    const create = async (...names) => (await call('/users', { json: { names } })).status;

    expect([await create('Ann', 'Bob'), await create('Cy', 'Ann')]).toEqual([201, 500]);
    expect(await db.column('SELECT name FROM "user" ORDER BY id')).toEqual(['Ann', 'Bob']);
  });
});

describe('the quick start with TypeORM', () => {
  const file = 'docs/start/typeorm.md';
  const page = codeOf(file);

  it('gives the replies that it shows', async () => {
    const { AppModule } = await withDatabaseUrl(db.url, () => page.load('app.module.ts'));
    const { url, logs } = await serve(AppModule);

    expect(await replayCalls(file, url)).toBe(4);
    expect(await db.column('SELECT seat FROM ticket ORDER BY seat')).toEqual([1, 2, 3]);
    expect(logs.errors).toEqual([]);
  });
});
