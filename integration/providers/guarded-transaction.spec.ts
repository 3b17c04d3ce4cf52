import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { ConflictException, Controller, Injectable, Post, Req, UseGuards, UseInterceptors } from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { Transactional } from 'nest-execution/transactions';
import { InjectTransactionalRepository } from 'nest-execution/typeorm';
import { defer, of, retry, tap, timeout } from 'rxjs';
import { Note, notesDatabase } from '../entry-points/cases.js';
import { serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';

const CONFLICT = `DO 'BEGIN RAISE EXCEPTION ''conflict'' USING ERRCODE = ''40001''; END'`;

class CacheInterceptor {
  cached;
  intercept(_, next) {
    return this.cached ? of(this.cached) : next.handle().pipe(tap((value) => (this.cached = value)));
  }
}

@Injectable()
class Audit {
  @InjectTransactionalRepository(Note) notes;
  intercept = (_, next) => next.handle();
}

describe('interceptors behind a guard that injects a repository', () => {
  const database = notesDatabase();

  /** The guard stores "guard 1" on its first run, and so on. `handle` gets the repository, its run and the request. */
  async function start(interceptors, handle, { options = {}, allows = true } = {}) {
    const runs = { guard: 0, handler: 0 };

    @Injectable()
    class Guard {
      @InjectTransactionalRepository(Note) notes;
      canActivate = () => this.notes.insert({ text: `guard ${++runs.guard}` }).then(() => allows);
    }
    @Controller()
    class Routes {
      @InjectTransactionalRepository(Note) notes;

      @Post()
      @UseGuards(Guard)
      @UseInterceptors(...interceptors)
      @Transactional(options)
      post(@Req() request) {
        return handle(this.notes, ++runs.handler, request);
      }
    }
    const { call, logs } = await serve({ imports: database.imports(), controllers: [Routes] });
    return { post: (body?) => call('/', { method: 'POST', body }), runs, logs };
  }

  const write = (notes, run) => notes.insert({ text: `handler ${run}` }).then(() => `run ${run}`);
  const piping = (...operators) => ({ intercept: (_, next) => next.handle().pipe(...operators) });

  it('cache only what was committed, and a hit commits the work of the guard', async () => {
    const failsAtCommit = (notes) => notes.insert([{ text: 'twice' }, { text: 'twice' }]).then(() => 'lost');
    const { post, logs } = await start([CacheInterceptor], (notes, run) =>
      (run > 1 ? write : failsAtCommit)(notes, run),
    );
    expect([(await post()).status, (await post()).body, (await post()).body]).toEqual([500, 'run 2', 'run 2']);
    expect([await database.stored(), logs.warnings]).toEqual([['guard 2', 'guard 3', 'handler 2'], []]);
  });

  it('are named at start-up when they cache inside the transaction', async () => {
    const { logs } = await start([Audit, class Custom extends CacheInterceptor {}], write);
    expect(logs.warnings).toEqual([expect.stringMatching(/^Custom runs inside Transaction\(default\) on Routes.post/)]);
  });

  it.each([
    ['outside the transaction', []],
    ['inside it', [Audit]],
  ])('parse an upload once although the transaction is retried, %s', async (_, outer) => {
    const handle = (notes, run, { file }) => (run === 1 ? notes.query(CONFLICT) : write(notes, file.buffer));
    const { post } = await start([...outer, FileInterceptor('file')], handle, { options: { retry: { attempts: 2 } } });
    const form = new FormData();
    form.set('file', new Blob(['content']), 'a.txt');
    expect((await post(form)).body).toBe('run content');
    expect(await database.stored()).toEqual(['guard 2', 'handler content']);
  });

  it("keep their stores around each attempt, which has that attempt's transaction", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const storing = { intercept: (_, next) => storage.run(seen.push('intercepted'), () => next.handle()) };
    const handle = async (notes, run) => {
      seen.push([storage.getStore(), (await notes.find()).map(({ text }) => text)]);
      if (run === 1) await notes.query(CONFLICT);
    };
    const { post } = await start([storing], handle, { options: { retry: { attempts: 2 } } });
    expect((await post()).status).toBe(201);
    expect(seen).toEqual(['intercepted', [1, ['guard 1']], [1, ['guard 2']]]);
  });

  it('have the guard run again when they retry, since its work was undone', async () => {
    const handle = (notes, run) => (run === 1 ? Promise.reject(new Error('once')) : write(notes, run));
    const { post } = await start([piping(retry(1))], handle);
    expect([(await post()).body, await database.stored()]).toEqual(['run 2', ['guard 2', 'handler 2']]);
  });

  it('do not run when the guard refuses', async () => {
    const seen = [];
    const { post } = await start([{ intercept: () => seen.push('intercepted') }], write, { allows: false });
    expect([(await post()).status, seen, await database.stored()]).toEqual([403, [], []]);
  });

  it.each([
    ['refuse', 409, { intercept: () => Promise.reject(new ConflictException()) }, {}],
    ['give up', 500, piping(timeout(20)), {}],
    ['outlast the timeout', 500, { intercept: () => deferred().promise }, { timeout: 200 }],
  ])('undo the work of the guard when they %s', async (_, status, interceptor, options) => {
    const { post } = await start([interceptor], () => deferred().promise, { options });
    expect([(await post()).status, await database.stored()]).toEqual([status, []]);
  });

  it.each([
    ['as they answer', (_, next) => defer(() => (next.handle().subscribe(), of('stale')))],
    ['later', (_, next) => (until(() => isAnswered).then(() => next.handle().subscribe()), of('stale'))],
  ])('can refresh behind their answer, subscribing %s', async (_, intercept) => {
    isAnswered = false;
    const { post, runs } = await start([{ intercept }], (notes, run) => sleep(5).then(() => write(notes, run)));
    expect((await post()).body).toBe('stale');
    isAnswered = true;
    await until(async () => (await database.stored()).length === 2);
    expect([await database.stored(), runs]).toEqual([['guard 1', 'handler 1'], { guard: 1, handler: 1 }]);
  });
  let isAnswered;
});
