import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  Inject,
  Injectable,
  NotFoundException,
  Res,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Rehearsal, Transactional, TransactionalModule } from 'nest-execution/typeorm';
import { catchError } from 'rxjs';
import { DataSource } from 'typeorm';
import { serve } from '../support/app.js';
import { until } from '../support/timing.js';
import { ENTITIES, fail, ignore, Member, Memo, onEachDatabase } from './support.js';

@Injectable()
class Counter {
  constructor(@InjectRepository(Memo) readonly memos) {}
  canActivate() {
    return this.memos.save({ id: 1 }).then(() => true);
  }
}

@Injectable()
class Audit {
  constructor(@InjectRepository(Memo) readonly memos) {}
  intercept(_, next) {
    return next.handle().pipe(catchError((error) => this.memos.insert({ id: 2 }).then(() => Promise.reject(error))));
  }
}

@Catch(NotFoundException)
class Recorder {
  constructor(@InjectRepository(Memo) readonly memos) {}
  async catch(_, host) {
    await this.memos.save({ id: 3 });
    host.switchToHttp().getResponse().sendStatus(404);
  }
}

@Controller()
class Routes {
  constructor(
    @InjectRepository(Member) readonly members,
    @Inject(DataSource) readonly source,
  ) {}

  @Get('enhanced') @UseGuards(Counter) @UseInterceptors(Audit) @UseFilters(Recorder) async enhanced() {
    await this.members.save({ id: 1 });
    throw new NotFoundException();
  }
  @Get('harmless') async harmless() {
    await this.members.save({ id: 1 });
    await this.source.transaction((manager) => manager.update(Member, 1, { score: 1 }));
    return this.members.count();
  }
  @Get('undone') async undone() {
    await this.source.transaction((manager) => manager.insert(Member, { id: 1 }).then(fail));
  }
  @Get('denied') denied() {
    return this.members.save({ id: 1 }).then(() => Promise.reject(new UnauthorizedException()));
  }
  @Get('duplicate') async duplicate() {
    await this.members.insert([{ id: 1 }, { id: 1 }]).catch(ignore);
    return this.members.count();
  }
  @Get('late') late() {
    setTimeout(() => this.members.save({ id: 1 }), 5);
  }
  @Get('slow') async slow() {
    await this.members.insert({ id: 1 });
    await sleep(450);
  }
  @Get('runner') async runner() {
    const runner = this.source.createQueryRunner();
    await runner.manager.insert(Member, { id: 1 }).finally(() => runner.release());
    fail();
  }
  @Get('res') async res(@Res() response) {
    await this.members.insert({ id: 1 });
    response.json('sent');
  }
  @Get('ddl') async ddl() {
    await this.source.query(this.source.options.type === 'mariadb' ? 'TRUNCATE memo' : 'VACUUM');
  }
  @Get('strict') async strict() {
    await this.members.insert({ id: 1 });
    await this.source.transaction('SERIALIZABLE', (manager) => manager.count(Member));
  }
}

@Controller()
class Mended {
  constructor(@InjectRepository(Member) readonly members) {}

  @Get('denied') @Transactional({ commitOn: [UnauthorizedException] }) denied() {
    return this.members.save({ id: 1 }).then(() => Promise.reject(new UnauthorizedException()));
  }
}

onEachDatabase(({ kind, root, ids, empty }) => {
  const app = (preset, features: any = TypeOrmModule, controller: any = Routes) =>
    serve({ imports: [root(), ...(preset ? [preset] : []), features.forFeature(ENTITIES)], controllers: [controller] });

  test.each([
    ['plain', TypeOrmModule],
    ['transactional', TransactionalModule],
  ])('the preset undoes the handler and keeps what enhancers write, with %s repositories', async (_, features) => {
    const { call } = await app(TransactionalModule.forExistingApp(), features);
    expect((await call('/enhanced')).status).toBe(404);
    expect([await ids(), await ids('memo')]).toEqual([[], [1, 2, 3]]);
  });

  test('the preset takes options, and finds nothing without rehearse', async () => {
    const served = await app(
      TransactionalModule.forExistingApp({ commitOn: [UnauthorizedException], late: undefined }),
    );
    expect([(await served.call('/denied')).status, await ids()]).toEqual([401, [1]]);
    expect(served.app.get(Rehearsal).findings()).toEqual([]);
    expect(() => TransactionalModule.forExistingApp({ rehearse: 'yes' } as never)).toThrow('rehearse must be');
  });

  describe('a rehearsal', () => {
    const KINDS = {
      harmless: [],
      undone: [],
      enhanced: ['write-then-error'],
      denied: ['write-then-error'],
      duplicate: ['caught-statement-error'],
      late: ['late-write'],
      slow: ['long-hold'],
      runner: ['second-connection'],
      res: ['reply-before-commit'],
      ddl: ['cannot-run-in-transaction'],
      strict: kind === 'sqlite' ? [] : ['stricter-isolation'],
    };

    async function visitAll({ call }) {
      const seen = {};
      for (const route of Object.keys(KINDS)) {
        const { status, body } = await call(`/${route}`);
        if (route === 'late') await until(async () => (await ids()).length === 1);
        seen[route] = [status, body, await ids(), await ids('memo')];
        await empty();
      }
      return seen;
    }

    test('changes nothing, and names each handler that would change, with its line and a fix', async () => {
      const stock = await visitAll(await app(undefined));
      const served = await app(TransactionalModule.forExistingApp({ rehearse: true, idleWarning: 400 }));
      expect(await visitAll(served)).toEqual(stock);
      await served.call('/denied');
      const findings = served.app.get(Rehearsal).findings();
      const expected = Object.entries(KINDS).flatMap(([route, kinds]) =>
        kinds.map((kind) => ({
          handler: `Routes.${route}`,
          kind,
          count: route === 'denied' ? 2 : 1,
          callSite: expect.stringMatching(/existing-app.spec.ts:\d+/),
          fix: expect.stringMatching(/\w/),
        })),
      );
      expect(findings).toMatchObject(expected);
      expect(served.logs.warnings).toEqual([]);
      await served.app.close();
      expect(served.logs.warnings).toEqual([
        expect.stringMatching(/write-then-error.*Routes.denied, 2 times.*commitOn/s),
      ]);
    });

    test('says nothing of a handler that has taken its advice', async () => {
      const served = await app(TransactionalModule.forExistingApp({ rehearse: true }), TypeOrmModule, Mended);
      expect([(await served.call('/denied')).status, await ids()]).toEqual([401, [1]]);
      expect(served.app.get(Rehearsal).findings()).toEqual([]);
      expect(served.logs.warnings).toEqual([]);
    });

    test('leaves out an error that commitOn lists', async () => {
      const served = await app(
        TransactionalModule.forExistingApp({ rehearse: true, commitOn: [UnauthorizedException] }),
      );
      await served.call('/denied');
      await empty();
      await served.call('/enhanced');
      expect(served.app.get(Rehearsal).findings()).toMatchObject([{ handler: 'Routes.enhanced' }]);
    });
  });
});
