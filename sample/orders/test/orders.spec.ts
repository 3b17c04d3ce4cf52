import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { promisify } from 'node:util';
import { afterEach, describe, expect, it } from '@jest/globals';
import { getQueueToken } from '@nestjs/bullmq';
import { closeAfterTest, serve } from '../../../integration/support/app.js';
import { freshDatabase } from '../../../integration/support/database.js';
import { until } from '../../../integration/support/timing.js';
import { OrdersModule } from '../src/orders.module.js';
import { redisProblem } from '../src/redis-problem.js';

const { DATABASE_URL, REDIS_URL } = process.env;

/** A TCP server until the test ends. */
async function listening(onSocket) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    for (const socket of sockets) socket.destroy();
    server.close();
  };
  return closeAfterTest({ port: server.address().port, close });
}

(REDIS_URL ? describe : describe.skip)('the orders sample (needs REDIS_URL)', () => {
  const database = freshDatabase();
  afterEach(() => void Object.assign(process.env, { DATABASE_URL, REDIS_URL }));

  async function start(redis = REDIS_URL) {
    await database.query('DROP TABLE IF EXISTS shop_order, shop_stock');
    Object.assign(process.env, { DATABASE_URL: database.url, REDIS_URL: redis, QUEUE_PREFIX: `spec-${randomUUID()}` });
    const { app, call, logs } = await serve(OrdersModule);
    const queue = app.get(getQueueToken('shipping'));
    closeAfterTest({ close: () => queue.obliterate({ force: true }) });
    await queue.waitUntilReady();
    const ask = async (query) => (await call('/graphql', { json: { query } })).body;
    const state = async () => (await ask('{ orders { quantity status } stock { item available reserved } }')).data;
    const jobsAdded = async () => Number(await (await queue.client).get(queue.toKey('id')));
    const drained = () => until(async () => (await queue.getJobCountByTypes('waiting', 'active', 'delayed')) === 0);
    return { ask, state, queue, jobsAdded, drained, logs };
  }

  const order = (quantity, item = 'tea') => `placeOrder(item: ${JSON.stringify(item)}, quantity: ${quantity}) { id }`;
  const shipped = (quantities, available) => ({
    orders: quantities.map((quantity) => ({ quantity, status: 'SHIPPED' })),
    stock: [
      { item: 'coffee', available: 100, reserved: 0 },
      { item: 'tea', available, reserved: 0 },
    ],
  });

  it('ships the orders that commit, and neither stores nor queues the one that fails', async () => {
    const { ask, state, jobsAdded, drained } = await start();
    expect(await ask(`mutation { a: ${order(2)} b: ${order(50)} c: ${order(3)} }`)).toMatchObject({
      data: { a: { id: expect.any(String) }, b: null, c: { id: expect.any(String) } },
      errors: [{ message: 'There is not enough tea in stock.', path: ['b'] }],
    });
    expect(await jobsAdded()).toBe(2);
    await drained();
    expect(await state()).toEqual(shipped([2, 3], 5));
  });

  it('never sells more than it has', async () => {
    const { ask, state, jobsAdded, drained } = await start();
    await Promise.all(Array.from({ length: 30 }, () => ask(`mutation { ${order(1)} }`)));
    await drained();
    expect([await state(), await jobsAdded()]).toEqual([shipped(Array(10).fill(1), 0), 10]);
  });

  it('rolls back an attempt that fails halfway, and ships once although the job comes twice', async () => {
    const { ask, state, queue, drained } = await start();
    // A sequence is not rolled back, so only the first hand-over fails.
    await database.query(`
      CREATE SEQUENCE attempts;
      CREATE FUNCTION jam() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN IF nextval('attempts') = 1 THEN RAISE 'jammed'; END IF; RETURN NEW; END $$;
      CREATE TRIGGER jam BEFORE UPDATE ON shop_stock FOR EACH ROW WHEN (NEW.reserved < OLD.reserved) EXECUTE FUNCTION jam()`);
    const { data } = await ask(`mutation { ${order(4)} }`);
    await drained();
    expect(await state()).toEqual(shipped([4], 6));
    await queue.add('ship', data.placeOrder);
    await drained();
    expect(await database.query('SELECT last_value::int FROM attempts')).toEqual([{ last_value: 2 }]);
  });

  it.each([
    [0, 'tea', /at least 1/],
    [-3, 'tea', /at least 1/],
    [1, 'te\0a', /printable/],
    [1, "tea' OR ''='", /not enough/],
  ])('refuses %d of %j', async (quantity, item, reason) => {
    const { ask, state, jobsAdded } = await start();
    expect((await ask(`mutation { ${order(quantity, item)} }`)).errors[0].message).toMatch(reason);
    expect([await state(), await jobsAdded()]).toEqual([shipped([], 10), 0]);
  });

  it('takes an order while Redis is silent, and ships it afterwards', async () => {
    const address = new URL(REDIS_URL);
    const [target, clients] = [{ host: address.hostname, port: Number(address.port || 6379) }, []];
    const relay = await listening((client) => {
      const redis = connect(target).on('error', () => {});
      clients.push(client.on('data', (data) => redis.write(data)).on('close', () => redis.destroy()));
      redis.pipe(client);
    });
    const { ask, state, drained, logs } = await start(Object.assign(address, { host: `127.0.0.1:${relay.port}` }).href);
    for (const client of clients) client.pause();
    const body = await ask(`mutation { ${order(1)} }`);
    for (const client of clients) client.resume();
    expect(body).toEqual({ data: { placeOrder: { id: expect.any(String) } } });
    expect(logs.errors).toEqual([expect.stringContaining('Timeout')]);
    await drained();
    expect(await state()).toEqual(shipped([1], 9));
  });

  it('finds no problem with a Redis that answers', async () => {
    expect(await redisProblem(REDIS_URL)).toBeUndefined();
  });
});

describe('the orders sample without Redis', () => {
  it('exits, naming REDIS_URL', async () => {
    const args = ['--import', './tools/typescript/register.js', 'sample/orders/src/main.ts'];
    const run = promisify(execFile)(process.execPath, args, { env: { ...process.env, REDIS_URL: '' } });
    await expect(run).rejects.toMatchObject({ code: 1, stderr: expect.stringContaining('REDIS_URL is not set') });
  }, 120_000);

  it('tells a malformed address, a silent server and a closed port apart', async () => {
    expect(await redisProblem('not an address')).toMatch(/not a redis:\/\/ address/);
    const silent = await listening(() => {});
    const url = `redis://127.0.0.1:${silent.port}`;
    expect(await redisProblem(url)).toMatch(/cannot be used: .*timed out/);
    silent.close();
    expect(await redisProblem(url)).toMatch(/cannot be used: .*ECONNREFUSED/);
  });
});
