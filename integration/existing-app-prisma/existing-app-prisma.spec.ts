import { describe, expect, test } from '@jest/globals';
import { until } from '../support/timing.js';
import { onEachBackend } from '../transactions/support/backends.js';
import { POOLS } from '../transactions/support/drivers.js';
import { served } from './support.js';

/** What the rehearsal must recommend, and what is then pasted. */
const RECOMMENDED = {
  postgres: ['AccountsController.open', 'PostsController.comment', 'PostsController.draft'],
  mariadb: ['AccountsController.open', 'JobsController.remind', 'JobsController.steps', 'PostsController.draft'],
};

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

function itWorksAsBefore(running) {
  const { column } = running;
  async function post(path, json = {}) {
    const { status, body } = await running.call(path, { json });
    expect([path, status]).toEqual([path, 201]);
    return body;
  }
  const balanceOf = async ({ id }) => (await running.call(`/accounts/${id}`)).body.balance;

  test('start-up seeds a table', async () => {
    expect(await column('SELECT name FROM account')).toEqual(['house']);
  });

  test('accounts are opened side by side, and renamed', async () => {
    const accounts = await times(12, (n) => post('/accounts', { name: `crowd ${n}` }));
    await times(12, (n) => post('/accounts/rename', { id: accounts[n].id, name: 'renamed' }));
    expect(await column("SELECT id FROM account WHERE name = 'renamed'")).toHaveLength(12);
  });

  test('no deposit under the mutex is lost', async () => {
    const account = await post('/accounts', { name: 'saver' });
    await times(20, () => post('/accounts/deposit', { id: account.id, amount: 1 }));
    expect(await balanceOf(account)).toBe(20);
  });

  test('transfers in both directions do not deadlock', async () => {
    const pair = await times(2, (n) => post('/accounts', { name: `pair ${n}` }));
    await times(16, (n) => post('/accounts/transfer', { from: pair[n % 2].id, to: pair[1 - (n % 2)].id, amount: n }));
    expect(await Promise.all(pair.map(balanceOf))).toEqual([8, -8]);
  });

  test('comments are counted on their post', async () => {
    const { id } = await post('/posts/draft', { title: 'popular' });
    await times(16, (n) => post('/posts/comment', { postId: id, text: `comment ${n}` }));
    expect(await column(`SELECT replies FROM post WHERE id = ${id}`)).toEqual([16]);
  });

  test('the consumer of an event finds the row', async () => {
    await post('/posts/publish', { title: 'news' });
    const titles = async () => (await running.call('/posts/feed')).body;
    await until(async () => (await titles()).length > 0);
    expect(await titles()).toEqual(['news']);
  });

  test('a service that is called after a write finds the row', async () => {
    expect(await post('/accounts/invite', { name: 'guest' })).toBe('Dear guest');
  });

  test('a handler gets the result of its job', async () => {
    expect(await post('/jobs/run', { input: 'shout' })).toBe('SHOUT');
  });

  test("a framework's own pool refers to the handler's row", async () => {
    await post('/posts/import', { title: 'old' });
    expect(await column("SELECT title FROM post JOIN comment ON post_id = post.id WHERE text = 'imported'")).toEqual([
      'old',
    ]);
  });

  test('the clock goes on', async () => {
    expect((await post('/jobs/steps')).apart).toBeGreaterThan(90);
    expect(await post('/jobs/remind')).toEqual({ text: 'reminder' });
  });

  test('a serializable transaction follows a write', async () => {
    const account = await post('/accounts', { name: 'leaver' });
    await post('/accounts/deposit', { id: account.id, amount: 5 });
    expect([await post('/accounts/settle', { id: account.id }), await balanceOf(account)]).toEqual([{ paid: 5 }, 0]);
  });
}

function itIsAtomicIn(handlers, running) {
  const count = async (where) => (await running.column(`SELECT id FROM ${where}`)).length;

  test.each([
    ['AccountsController.open', '/accounts', "account WHERE name = 'forbidden'"],
    ['PostsController.draft', '/posts/draft', "post WHERE title = 'forbidden'"],
    ['PostsController.comment', '/posts/comment', "comment WHERE text = 'forbidden'"],
  ])('%s leaves its first write behind only if it is not listed', async (handler, path, rows) => {
    const json = { name: 'forbidden', title: 'forbidden', text: 'forbidden', postId: 1 };
    expect((await running.call(path, { json })).status).toBe(400);
    expect(await count(rows)).toBe(handlers.includes(handler) ? 0 : 1);
  });

  test("what a guard and a framework's pool write stays", async () => {
    const counts = () => Promise.all([count("audit WHERE text = 'visit'"), count("job WHERE input = 'metrics'")]);
    const before = await counts();
    await running.call('/accounts', { json: { name: 'forbidden too' } });
    await running.call('/posts/draft', { json: { title: 'forbidden too' } });
    expect(await counts()).toEqual(before.map((number) => number + 1));
  });
}

function itFindsEachHazard(kind, running) {
  const rehearsal = () => running.app.get(POOLS[kind].Rehearsal);

  test('the rehearsal names each hazard, with a line of the application', () => {
    const hazards = rehearsal()
      .findings()
      .filter(({ isHazard }) => isHazard);
    const ofServer = {
      postgres: ['JobsController.remind: frozen-clock', 'JobsController.steps: frozen-clock'],
      mariadb: ['PostsController.comment: lock-order'],
    };
    const expected = [
      'AccountsController.deposit: mutex',
      'AccountsController.invite: http-after-write',
      'AccountsController.settle: stricter-isolation',
      'AccountsController.transfer: lock-order',
      'JobsController.run: waits-for-other-work',
      'PostsController.import: second-connection',
      'PostsController.publish: event-after-write',
      ...ofServer[kind],
    ];
    // One habit may show in two ways, as a job that is both announced and awaited.
    expect(hazards.map(({ handler, kind }) => `${handler}: ${kind}`)).toEqual(expect.arrayContaining(expected));
    expect(new Set(hazards.map(({ handler }) => handler))).toEqual(new Set(expected.map((line) => line.split(':')[0])));
    for (const { callSite } of hazards) expect(callSite).toMatch(/app.\w+\.(controller|service)\.ts:\d+/);
  });

  test('it recommends the rest of those that gain', () => {
    expect(rehearsal().recommended()).toEqual(RECOMMENDED[kind]);
    expect(rehearsal().summary()).toMatch(
      /gain nothing.*AccountsController.rename.*never called.*AccountsController.purge/s,
    );
  });
}

onEachBackend(
  (backend) => {
    // A busy machine may stall a handler for longer than the default.
    const WAYS = {
      'on stock Prisma': undefined,
      'in a rehearsal': { rehearse: true, idleWarning: false },
      'with an empty list': { handlers: [] },
      'with the recommended list': { handlers: RECOMMENDED[backend.kind] },
    };
    describe.each(Object.entries(WAYS))('%s', (_, options) => {
      const running = served(backend, options);
      itWorksAsBefore(running);
      itIsAtomicIn(options?.handlers ?? [], running);
      if (options?.rehearse) itFindsEachHazard(backend.kind, running);
    });
  },
  ({ name }) => name === 'Prisma',
);
