import { describe, expect, it } from '@jest/globals';
import { PropagationError } from 'nest-execution/transactions';
import { moduleOf, serve } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { proxyTo } from '../transactions/support/proxy.js';
import { onEachDriver } from './support/recipe.js';

onEachDriver('docs/recipes/outbox.md', ({ page, db, root }) => {
  async function start(publish, url = db.url) {
    const { OrdersModule } = await page.load('orders.module.ts');
    const { Broker } = await page.load('outbox.relay.ts');
    const { Inbox } = await page.load('inbox.service.ts');
    const broker = { provide: Broker, useValue: { publish: async (message) => publish(message) } };
    const brokerModule = { module: moduleOf({}), global: true, providers: [broker], exports: [Broker] };
    const { app, call, logs } = await serve({
      imports: [...root(url), brokerModule, OrdersModule],
      providers: [Inbox],
    });
    return { app, logs, inbox: app.get(Inbox), order: (cents) => call('/orders', { json: { cents } }) };
  }

  const attempts = () => db.column('SELECT attempts FROM outbox');
  const drained = () => until(async () => (await attempts()).length === 0);
  const passTenSeconds = () => db.query(`UPDATE outbox SET due_at = due_at - interval '10 seconds'`);

  describe('the outbox recipe', () => {
    it('publishes each order once, with two relays at work', async () => {
      const sent = [];
      const publish = (message) => sleep(20).then(() => sent.push(message));
      const servers = [await start(publish), await start(publish)];
      await Promise.all(Array.from({ length: 60 }, (_, index) => servers[index % 2].order(index + 1)));
      await drained();
      expect(sent).toHaveLength(60);
      expect(sent.map(({ payload }) => payload).sort((a, b) => a.id - b.id)).toEqual(
        await db.query('SELECT id, cents FROM orders ORDER BY id'),
      );
    });

    it('publishes nothing for an order that did not commit', async () => {
      const sent = [];
      const { order } = await start(({ topic, payload }) => sent.push([topic, payload.cents]));
      const allow = await db.refuseCommits('orders');
      expect((await order(1)).status).toBe(500);
      await allow();
      await order(2);
      await drained();
      expect(sent).toEqual([['order.placed', 2]]);
      expect(await db.column('SELECT cents FROM orders')).toEqual([2]);
    });

    it.each([
      ['refuses', () => Promise.reject(new Error('refused'))],
      ['never confirms', () => new Promise(() => {})],
    ])('lets others pass a message that the broker %s, and sends it later', async (_, fail) => {
      const sent = [];
      let calls = 0;
      const { order, logs } = await start(({ payload }) => (calls++ === 0 ? fail() : sent.push(payload.cents)));
      await order(1);
      await order(2);
      await until(async () => sent.length === 1 && (await attempts()).length === 1);
      expect([sent, await attempts(), logs.errors.length]).toEqual([[2], [1], 1]);
      await passTenSeconds();
      await drained();
      expect(sent).toEqual([2, 1]);
    });

    it('sends a message again, with its id, when the connection breaks before it is deleted', async () => {
      const sent = [];
      const proxy = await proxyTo(db.url);
      const { order, logs } = await start((message) => sent.push(message), proxy.url);
      proxy.cutAt('DELETE FROM outbox', 'before');
      await order(1);
      await until(() => logs.errors.length > 0);
      await passTenSeconds();
      await drained();
      expect(sent).toEqual([sent[0], sent[0]]);
    });

    it('finishes the message in flight before the application closes', async () => {
      const [started, confirmed] = [deferred(), deferred()];
      const { app, order, logs } = await start(() => (started.resolve(), confirmed.promise));
      await order(1);
      await started.promise;
      await Promise.all([app.close(), sleep(100).then(confirmed.resolve)]);
      expect([await attempts(), logs.errors]).toEqual([[], []]);
    });

    it('refuses a message outside a transaction', async () => {
      const { app } = await start(() => {});
      const { Outbox } = await page.load('outbox.service.ts');
      await expect(app.get(Outbox).add('topic', {})).rejects.toThrow(PropagationError);
    });

    it('stores the work of overlapping deliveries once for each consumer, also after a failed one', async () => {
      const { app, inbox } = await start(() => {});
      const id = crypto.randomUUID();
      const { Database } = await page.load('database.ts');
      const store = (cents) => app.get(Database).query('INSERT INTO orders (cents) VALUES ($1)', [cents]);
      await expect(inbox.once('billing', id, () => store(-1))).rejects.toThrow('check constraint');
      await Promise.all(Array.from({ length: 8 }, () => inbox.once('billing', id, () => store(1))));
      await inbox.once('shipping', id, () => store(2));
      expect(await db.column('SELECT cents FROM orders ORDER BY id')).toEqual([1, 2]);
    });
  });
});
