import { describe, expect, it } from '@jest/globals';
import { Controller, Post } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { UseExecution } from 'nest-execution';
import { Propagation, Transactional } from 'nest-execution/transactions';
import { platforms, serve } from '../support/app.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { onEachDriver } from './support/recipe.js';

onEachDriver('docs/recipes/idempotency-key.md', ({ page, db, root }) => {
  const signIn = {
    canActivate(context) {
      const request = context.switchToHttp().getRequest();
      request.user = { id: request.headers['x-user'] };
      return true;
    },
  };

  async function start({ platform = 'express', url = db.url, settings = {}, controllers = [] } = {}) {
    const { PaymentsModule } = await page.load('payments.module.ts');
    const { idempotency } = await page.load('idempotency.provider.ts');
    const imports = [...root(url, settings), PaymentsModule];
    const providers = [idempotency, { provide: APP_GUARD, useValue: signIn }];
    const { call, logs } = await serve({ imports, providers, controllers }, { platform });
    async function pay(key, { cents = 100, user = 'a', path = '/payments' } = {}) {
      const headers = { 'x-user': user, ...(key !== undefined && { 'idempotency-key': key }) };
      const { status, body } = await call(path, { json: { cents }, headers });
      return { status, body };
    }
    return { pay, logs };
  }

  async function startWith(handle, options = {}) {
    const { IDEMPOTENCY } = await page.load('idempotency.provider.ts');
    @Controller('payments/other')
    class OtherController {
      @Post()
      @Transactional(options)
      @UseExecution(IDEMPOTENCY)
      handle() {
        return handle();
      }
    }
    const { pay, logs } = await start({ controllers: [OtherController] });
    return { send: () => pay('k', { path: '/payments/other' }), logs };
  }

  const payments = () => db.column('SELECT id FROM payments');
  const keys = () => db.column('SELECT key FROM idempotency_keys');

  describe.each(platforms)('the idempotency recipe on %s', (platform) => {
    it('answers a repeat with the first reply', async () => {
      const { pay } = await start({ platform });
      const reply = { status: 201, body: { id: 1 } };
      expect([await pay("k'--"), await pay("k'--")]).toEqual([reply, reply]);
      expect(await payments()).toEqual([1]);
      expect(await keys()).toEqual(["k'--"]);
    });

    it('keeps the keys of users apart', async () => {
      const { pay } = await start({ platform });
      await pay('k');
      expect((await pay('k', { user: 'b' })).body).toEqual({ id: 2 });
      expect((await pay('k')).body).toEqual({ id: 1 });
    });

    it('refuses a key that was used for another body or URL', async () => {
      const { pay } = await start({ platform });
      await pay('k');
      expect((await pay('k', { cents: 200 })).status).toBe(422);
      expect((await pay('k', { path: '/payments?again' })).status).toBe(422);
      expect(await payments()).toEqual([1]);
    });

    it('refuses a missing or malformed key', async () => {
      const { pay } = await start({ platform });
      for (const key of [undefined, '', 'a b', 'k'.repeat(256)]) expect((await pay(key)).status).toBe(400);
      expect(await payments()).toEqual([]);
    });
  });

  describe('the idempotency recipe', () => {
    it.each([
      ['READ COMMITTED', {}],
      ['SERIALIZABLE with retry', { isolation: 'SERIALIZABLE', retry: { attempts: 5 } }],
    ])('pays once for overlapping repeats on two servers, under %s', async (_, settings) => {
      const servers = [await start({ settings }), await start({ settings })];
      const release = await db.hold('LOCK payments');
      const replies = Promise.all(Array.from({ length: 30 }, (_, index) => servers[index % 2].pay('k')));
      await db.untilWaiting(20);
      await release();
      const all = await replies;
      const [id, ...others] = await payments();
      expect(others).toEqual([]);
      expect(all).toEqual(Array(30).fill({ status: 201, body: { id } }));
    });

    it('frees the key when the handler or the commit fails', async () => {
      const { pay } = await start();
      expect((await pay('k', { cents: -1 })).status).toBe(500);
      const allow = await db.refuseCommits('payments');
      expect((await pay('k')).status).toBe(500);
      expect(await keys()).toEqual([]);
      await allow();
      expect([(await pay('k')).body.id]).toEqual(await payments());
    });

    it('lets a waiting repeat take over when the first request loses its connection', async () => {
      const proxy = await proxyTo(db.url);
      const [doomed, healthy] = [await start({ url: proxy.url }), await start()];
      const release = await db.hold('LOCK payments');
      const first = doomed.pay('k');
      await db.untilWaiting(1);
      const second = healthy.pay('k');
      await db.untilWaiting(2);
      proxy.cutAll();
      await release();
      expect((await first).status).toBe(500);
      expect([(await second).body.id]).toEqual(await payments());
    });

    it.each([
      ['before', 0],
      ['after', 1],
    ])('pays once when the connection breaks %s the commit', async (when, stored) => {
      const proxy = await proxyTo(db.url);
      const { pay } = await start({ url: proxy.url });
      proxy.cutAt('COMMIT', when);
      expect((await pay('k')).status).toBe(500);
      expect(await payments()).toHaveLength(stored);
      expect([(await pay('k')).body.id]).toEqual(await payments());
    });

    it.each([[undefined], [0], ['text'], [[{ at: new Date(0) }]]])(
      'runs a handler that returns %j once',
      async (value) => {
        let runs = 0;
        const { send } = await startWith(() => (runs++, value));
        const first = await send();
        expect(first.status).toBe(201);
        expect(await send()).toEqual(first);
        expect(runs).toBe(1);
      },
    );

    it('refuses a reply that holds a class instance', async () => {
      const { send, logs } = await startWith(() => ({ users: [new (class User {})()] }));
      expect((await send()).status).toBe(500);
      expect(logs.errors.join()).toContain('must return plain data');
      expect(await keys()).toEqual([]);
    });

    it('refuses a handler without a transaction', async () => {
      const { send, logs } = await startWith(() => 'ran', { propagation: Propagation.NOT_SUPPORTED });
      expect((await send()).status).toBe(500);
      expect(logs.errors.join()).toContain('needs a transaction');
      expect(await keys()).toEqual([]);
    });
  });
});
