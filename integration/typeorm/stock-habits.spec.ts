import { Transform } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Param, Req, StreamableFile, UseInterceptors } from '@nestjs/common';
import { CommandBus, CommandHandler, CqrsModule } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Rehearsal, TransactionalModule } from 'nest-execution/typeorm';
import { lastValueFrom, of } from 'rxjs';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { sleep } from '../support/timing.js';
import { ENTITIES, fail, ignore, Member, Memo, onEachDatabase } from './support.js';

class Notify {}

@Injectable()
@CommandHandler(Notify)
class Notifier {
  @InjectRepository(Memo) memos;

  @OnEvent('fails at once') atOnce() {
    fail();
  }
  @OnEvent('fails after a write') async execute() {
    await this.memos.insert({ id: 1 });
    fail();
  }
}

@Injectable()
class OwnTransaction {
  @Inject(DataSource) source;

  async intercept(context, next) {
    const request = context.switchToHttp().getRequest();
    return of(await this.source.transaction((manager) => ((request.manager = manager), lastValueFrom(next.handle()))));
  }
}

@Controller()
class Routes {
  @InjectRepository(Member) members;
  @Inject(EventEmitter2) events;
  @Inject(CommandBus) commands;

  @Get('emit/:event') async emit(@Param('event') event) {
    await this.members.insert({ id: 1 });
    this.events.emit(event);
    await sleep(50);
  }
  @Get('command/:error') async command(@Param('error') error) {
    await this.members.insert({ id: 1 });
    await this.commands.execute(new Notify()).catch(error === 'caught' ? ignore : undefined);
  }
  @Get('wrapped/:ends') @UseInterceptors(OwnTransaction) async wrapped(@Req() { manager }, @Param('ends') ends) {
    await this.members.insert({ id: 1 });
    const { affected } = await manager.update(Member, 1, { score: 1 });
    await manager.insert(Memo, { id: 1 });
    if (ends === 'badly') fail();
    return { affected };
  }
  @Get('export') async export() {
    await this.members.count();
    const lines = new Transform({ writableObjectMode: true, transform: ({ id }, _, done) => done(null, `${id},`) });
    return new StreamableFile((await this.rows()).pipe(lines));
  }
  @Get('copy/:ends') async copy(@Param('ends') ends) {
    for await (const { id } of await this.rows()) await this.members.insert({ id: id + 1000 });
    if (ends === 'badly') fail();
  }
  @Get('own') async own() {
    await this.members.insert({ id: 1 });
    return (await this.rows()).toArray();
  }

  rows() {
    return this.members.createQueryBuilder().select('id').orderBy('id').stream();
  }
}

const WAYS = {
  stock: () => [],
  rehearsing: () => [TransactionalModule.forExistingApp({ rehearse: true })],
  preset: () => [TransactionalModule.forExistingApp()],
};

onEachDatabase(
  ({ database, root, ids }) => {
    describe.each(Object.keys(WAYS))('%s', (way) => {
      const isAtomic = way === 'preset';
      const start = () =>
        serve({
          imports: [
            root(),
            ...WAYS[way](),
            TypeOrmModule.forFeature(ENTITIES),
            EventEmitterModule.forRoot(),
            CqrsModule.forRoot(),
          ],
          controllers: [Routes],
          providers: [Notifier],
        });

      test.each([
        ['emit/fails at once', []],
        ['emit/fails after a write', [1]],
        ['command/caught', [1]],
      ])('a failure that its caller does not see, or catches, leaves the caller alone: %s', async (path, memos) => {
        const { call } = await start();
        expect([(await call(`/${path}`)).status, await ids(), await ids('memo')]).toEqual([200, [1], memos]);
      });

      test("a command's failure that is let through is its caller's", async () => {
        const { call } = await start();
        const stored = isAtomic ? [] : [1];
        expect([(await call('/command/thrown')).status, await ids(), await ids('memo')]).toEqual([500, stored, stored]);
      });

      test("an interceptor's own transaction and a plain repository use one row", async () => {
        const { call } = await start();
        expect([(await call('/wrapped/badly')).status, await ids(), await ids('memo')]).toEqual([
          500,
          isAtomic ? [] : [1],
          [],
        ]);
        await database.query('DELETE FROM member');
        expect([(await call('/wrapped/well')).body, await ids(), await ids('memo')]).toEqual([
          { affected: 1 },
          [1],
          [1],
        ]);
      });

      test('a handler replies with a stream of rows, or writes while it reads one', async () => {
        const { call } = await start();
        const all = Array.from({ length: 150 }, (_, index) => index + 1);
        await database.query(`INSERT INTO member (id) VALUES ${all.map((id) => `(${id})`)}`);
        expect((await call('/export')).body).toBe(`${all},`);
        expect((await call('/copy/badly')).status).toBe(500);
        expect(await ids()).toHaveLength(isAtomic ? 150 : 300);
        await database.query('DELETE FROM member WHERE id > 1000');
        expect((await call('/copy/well')).status).toBe(200);
        expect(await ids()).toHaveLength(300);
      });

      test("a stream after a write has the handler's own rows", async () => {
        const { app, call } = await start();
        expect((await call('/own')).body).toEqual([{ id: 1 }]);
        if (way !== 'rehearsing') return;
        expect(app.get(Rehearsal).findings()).toMatchObject([{ handler: 'Routes.own', kind: 'stream-after-write' }]);
      });
    });
  },
  ['postgres', 'mariadb'],
);
