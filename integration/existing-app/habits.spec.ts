import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import { Rehearsal, TransactionalModule } from 'nest-execution/typeorm';
import pg from 'pg';
import { DataSource, SelectQueryBuilder } from 'typeorm';
import { serve } from '../support/app.js';
import { fail, failureOf, ignore, Member, onEachDatabase } from '../typeorm/support.js';

@Controller()
class Routes {
  work;
  readonly madeAtStartUp;

  constructor(@Inject(DataSource) readonly source) {
    this.madeAtStartUp = source.createQueryBuilder(Member, 'member');
  }

  @Get() async run() {
    return { result: await this.work() };
  }
}

onEachDatabase(
  ({ kind, database, root, ids, empty }) => {
    async function start(preset = {}, options = {}) {
      const imports = [root(options), TransactionalModule.forExistingApp(preset)];
      const { app, call } = await serve({ imports, controllers: [Routes] });
      const routes = app.get(Routes);
      const { source, madeAtStartUp } = routes;
      async function handle(work) {
        routes.work = work;
        const { status, body } = await call('/');
        return status === 200 ? body.result : status;
      }
      return { app, source, madeAtStartUp, handle, members: source.getRepository(Member) };
    }

    /** Whether a read sees what another connection has committed since the read before it. */
    async function seesLatest(manager) {
      const before = await manager.count(Member);
      await database.query(`INSERT INTO member (id) VALUES (${100 + (await ids()).length})`);
      return (await manager.count(Member)) > before;
    }

    test('a handler that loses a race for a key can read the row of the winner', async () => {
      const { handle, members } = await start();
      const found = await handle(async () => {
        await members.insert({ id: 1 });
        const before = await members.findOneBy({ id: 2 });
        await database.query('INSERT INTO member (id, score) VALUES (2, 7)');
        await failureOf(members.insert({ id: 2 }));
        return [before, await members.findOneBy({ id: 2 })];
      });
      expect([found, await ids()]).toEqual([
        [null, { id: 2, score: 7 }],
        [1, 2],
      ]);
    });

    test("a handler reads the latest commits, and the application's own transactions keep the server's level", async () => {
      const { handle, source } = await start();
      expect(await handle(() => seesLatest(source.manager))).toBe(true);
      expect(await handle(() => source.transaction(seesLatest))).toBe(kind === 'postgres');
      expect(await source.transaction(seesLatest)).toBe(kind === 'postgres');
    });

    test('a level in the options holds for handlers', async () => {
      const { handle, source } = await start({ isolation: 'REPEATABLE READ' });
      expect(await handle(() => seesLatest(source.manager))).toBe(false);
    });

    test.each([false, true])(
      'a handler can read and then ask for a stricter level (rehearse: %s)',
      async (rehearse) => {
        const { app, handle, source, members } = await start({ rehearse });
        await handle(async () => {
          await members.count();
          await source.transaction('SERIALIZABLE', (manager) => manager.insert(Member, { id: 1 }));
        });
        expect([await ids(), app.get(Rehearsal).findings()]).toEqual([[1], []]);
      },
    );

    test('a query builder joins the handler that runs it, wherever it was made', async () => {
      const { handle, source, members, madeAtStartUp } = await start();
      const insert = (builder, id) => builder.clone().insert().into(Member).values({ id }).execute();
      const made = new SelectQueryBuilder(source).select('member').from(Member, 'member');
      for (const builder of [madeAtStartUp, members.createQueryBuilder('member'), made]) {
        expect(await handle(() => insert(builder, 1).then(fail))).toBe(500);
        expect(await handle(() => members.insert({ id: 2 }).then(() => builder.getCount()))).toBe(1);
        await handle(() => void insert(builder, 3));
        await insert(builder, 4);
        expect(await ids()).toEqual([2, 3, 4]);
        await empty();
      }
    });

    if (kind !== 'postgres') return;

    test.each([
      ['alone', {}],
      ['under a logger', { maxQueryExecutionTime: 60_000 }],
    ])('SET TRANSACTION sets the level as the first statement of a transaction(), %s', async (_, options) => {
      const { handle, source } = await start({}, options);
      for (const level of ['repeatable read', 'SERIALIZABLE']) {
        const shown = await handle(() =>
          source.transaction(async (manager) => {
            await manager.query(`SET TRANSACTION ISOLATION LEVEL ${level}`);
            return manager.query('SHOW transaction_isolation');
          }),
        );
        expect(shown).toEqual([{ transaction_isolation: level.toLowerCase() }]);
      }
    });

    describe('a handler goes on after a statement that the client has failed', () => {
      test.each([
        ['a parameter that cannot be sent', [{ big: 1n }]],
        ['parameters that are no array', 'text'],
      ])('for %s', async (_, values) => {
        const { handle, source, members } = await start();
        await handle(async () => {
          await failureOf(source.query('SELECT id FROM member WHERE id = $1', values));
          for (const id of [1, 2]) {
            await failureOf(source.query('INSERT INTO member (id) VALUES ($1)', values));
            await members.insert({ id });
          }
        });
        expect(await ids()).toEqual([1, 2]);
      });

      test('and keeps nothing of one that the server has run', async () => {
        const { handle, source, members } = await start({}, { extra: { types: { getTypeParser: parserOf } } });
        await handle(async () => {
          await members.insert({ id: 1 });
          await source.query('INSERT INTO member (id) VALUES (2) RETURNING circle(point(0, 0), 1)').catch(ignore);
          await members.insert({ id: 3 });
        });
        expect(await ids()).toEqual([1, 3]);
      });
    });
  },
  ['postgres', 'mariadb'],
);

function parserOf(type) {
  return type === pg.types.builtins.CIRCLE ? fail : pg.types.getTypeParser(type);
}
