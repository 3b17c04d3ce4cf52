import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { nestMajor, realProject } from '../support/project.js';
import { until } from '../support/timing.js';
import { SERVERS } from '../transactions/support/backends.js';

// In a process of its own, which an unhandled rejection would end, and where the stock run loads nothing of ours.
const project = realProject('integration/existing-app/app', {
  packages: ['transactions', 'typeorm'],
  libraries: 'tools/installs/coexistence',
  aliases: { '@nestjs/cache-manager': `cache-manager-for-${nestMajor}` },
});

const ANN = { name: 'ann', password: 'secret' };
const WAYS_TO_WRITE = ['active record', 'builder', 'manager', 'query', 'repository', 'transaction'];

/** Serves the app, with Ann logged in, for the enclosing `describe`. */
function served(way, database) {
  const mail = { received: [], onMail: undefined };
  const mailServer = createServer(async (request, response) => {
    mail.received.push(await text(request));
    response.end(await mail.onMail?.());
  });
  let url, cookie;

  async function call(path, body, headers = { cookie }) {
    const isJson = body !== undefined && !(body instanceof FormData);
    const response = await fetch(url + path, {
      method: body ? 'POST' : 'GET',
      body: isJson ? JSON.stringify(body) : body,
      headers: { ...headers, ...(isJson && { 'content-type': 'application/json' }) },
      redirect: 'manual',
    });
    const answer = await response.text();
    const parsed = answer && response.headers.get('content-type')?.includes('json') ? JSON.parse(answer) : answer;
    return { status: response.status, body: parsed, cookie: response.headers.get('set-cookie')?.split(';')[0] };
  }

  beforeAll(async () => {
    await once(mailServer.listen(0, '127.0.0.1'), 'listening');
    const MAIL_URL = `http://127.0.0.1:${mailServer.address().port}`;
    const { message, stderr } = await project.start([way], { MAIL_URL, DATABASE: JSON.stringify(database.options) });
    if (message === undefined) throw new Error(stderr);
    url = message.url;
    await call('/accounts', ANN, {});
    ({ cookie } = await call('/login', ANN, {}));
  }, 120_000);

  afterAll(() => void mailServer.close().closeAllConnections());

  const column = async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0]);
  return {
    call,
    mail,
    query: database.query,
    column,
    journal: async (detail) => (await column(`SELECT kind FROM journal WHERE detail = '${detail}'`)).sort(),
    titles: (prefix) => column(`SELECT title FROM article WHERE title LIKE '${prefix}%' ORDER BY title`),
    tags: (prefix) => column(`SELECT name FROM tag WHERE name LIKE '${prefix}%' ORDER BY name`),
    graphql: async (query) => (await call('/graphql', { query })).body,
    upload(path, name) {
      const form = new FormData();
      form.set('file', new Blob([`The text of ${name}`]), name);
      return call(path, form);
    },
  };
}

function itWorksAsBefore({ call, mail, query, column, journal, titles, tags, graphql, upload }) {
  const calls = async () => (await column("SELECT calls FROM account WHERE name = 'ann'"))[0];

  async function expectJournal(detail, kinds) {
    await until(async () => (await journal(detail)).length >= kinds.length);
    expect(await journal(detail)).toEqual(kinds);
  }

  test('a Passport strategy counts a bad password, and a session begins and ends', async () => {
    const bob = { name: 'bob', password: 'right' };
    await call('/accounts', bob, {});
    expect((await call('/login', { ...bob, password: 'wrong' }, {})).status).toBe(401);
    expect(await column("SELECT failures FROM account WHERE name = 'bob'")).toEqual([1]);
    const { cookie } = await call('/login', bob, {});
    expect((await call('/articles/last-read', undefined, { cookie })).status).toBe(200);
    expect((await call('/logout', {}, { cookie })).status).toBe(201);
    expect((await call('/articles/last-read', undefined, { cookie })).status).toBe(401);
  });

  test('what a middleware, a guard, an interceptor, a filter and the session store write survives a 404', async () => {
    const before = await calls();
    expect((await call('/articles/titled/missing')).status).toBe(404);
    expect(await calls()).toBe(before + 1);
    await expectJournal('/articles/titled/missing', ['filter', 'filter, not awaited', 'middleware', 'status 404']);
    expect((await call('/articles/last-read')).body).toBe('missing');
  });

  test('an interceptor records a success without awaiting it, and a 409', async () => {
    expect((await call('/articles?first', { title: 'twice' })).status).toBe(201);
    expect((await call('/articles?second', { title: 'twice' })).status).toBe(409);
    await expectJournal('/articles?first', ['middleware', 'success']);
    await expectJournal('/articles?second', ['filter', 'filter, not awaited', 'middleware', 'status 409']);
    expect(await journal('twice')).toEqual(['subscriber']);
  });

  test("the guard's row is not locked while the handler runs", async () => {
    const lock = "SELECT name FROM account WHERE name = 'ann' FOR UPDATE NOWAIT";
    mail.onMail = () => column(lock).then(String, String);
    expect(await call('/articles/mailed', { title: 'mailed' })).toMatchObject({ status: 201, body: 'ann' });
    mail.onMail = undefined;
  });

  test('Active Record, the data source and its manager store their rows', async () => {
    expect((await call('/articles/tags', { prefix: 'kept' })).status).toBe(201);
    expect(await tags('kept')).toEqual(WAYS_TO_WRITE.map((way) => `kept ${way}`));
  });

  test('a duplicate key is caught, and the row is read', async () => {
    const { status, body } = await call('/articles', { title: 'tagged', tags: ['same', 'same', 'same too'] });
    const [same, other] = await column("SELECT id FROM tag WHERE name LIKE 'same%' ORDER BY name");
    expect([status, body.tagIds, await titles('tagged')]).toEqual([201, [same, same, other], ['tagged']]);
  });

  test('a query runner commits and rolls back by itself', async () => {
    const names = ['imported a', 'imported a', 'imported b'];
    expect((await call('/articles/imported-tags', { title: 'import', names })).status).toBe(201);
    expect([await titles('import'), await tags('imported')]).toEqual([['import'], ['imported a', 'imported b']]);
  });

  test('a listener counts the new row, sends mail and writes', async () => {
    expect((await call('/articles/announced', { title: 'news' })).status).toBe(201);
    await expectJournal('news', ['listener', 'subscriber']);
    expect(mail.received).toContain('1 new: news');
  });

  test('a job that the handler does not await reads and writes', async () => {
    expect((await call('/articles/summarized', { title: 'long' })).status).toBe(201);
    await expectJournal('long', ['job', 'subscriber']);
    expect(await column("SELECT body FROM article WHERE title = 'long'")).toEqual(['summary']);
  });

  test('a promise that a failed request has cached serves later ones', async () => {
    expect((await call('/articles/total?refuse=1')).status).toBe(400);
    expect((await call('/articles/total')).body).toEqual({ total: (await titles('')).length });
  });

  test("pagination counts the request's own rows", async () => {
    const { body } = await call('/articles/series', { prefix: 'part', length: 5 });
    expect([body.items.map(({ title }) => title), body.meta.totalItems]).toEqual([['part 2', 'part 3'], 5]);
  });

  test('an upload is stored', async () => {
    expect(await upload('/articles/uploaded', 'notes')).toMatchObject({ status: 201, body: { size: 17 } });
    expect(await column('SELECT content FROM attachment')).toContain('The text of notes');
  });

  test('a handler replies through @Res()', async () => {
    expect((await call('/articles/form', { title: 'form' })).status).toBe(303);
    await until(async () => (await titles('form')).length > 0);
  });

  test.each(['cached', 'query-cached'])('a %s reply is served again', async (route) => {
    await call('/articles', { title: route });
    const { status, body } = await call(`/articles/${route}/${route}`);
    expect([status, body.title]).toEqual([200, route]);
    await query(`UPDATE article SET body = 'changed' WHERE title = '${route}'`);
    expect((await call(`/articles/${route}/${route}`)).body).toEqual(body);
  });

  test('GraphQL fields share a loader, though one of them fails', async () => {
    const { data, errors } = await graphql('{ bad: account(id: -1) { name } good: account(id: 1) { name } }');
    expect([data, errors.map(({ path }) => path)]).toEqual([{ bad: null, good: { name: 'ann' } }, [['bad']]]);
  });

  test('a GraphQL mutation warms a loader, and a query returns promises', async () => {
    const article = { title: 'graph', author: { name: 'ann' } };
    const fields = '{ title author { name } }';
    expect(await graphql(`mutation { write(title: "graph", authorId: 1) ${fields} }`)).toEqual({
      data: { write: article },
    });
    expect(await graphql(`{ articles(prefix: "graph") { items ${fields} total } }`)).toEqual({
      data: { articles: { items: [article], total: 1 } },
    });
  });

  test('more requests at once than the pool has connections are all served', async () => {
    const many = Array.from({ length: 16 }, (_, index) => `crowd ${10 + index}`);
    const replies = await Promise.all(many.map((title) => call('/articles', { title, tags: ['popular'] })));
    expect([replies.map(({ status }) => status), await titles('crowd')]).toEqual([many.map(() => 201), many]);
  });
}

function itIsAtomicOnlyIf(isAtomic, { call, journal, titles, tags, graphql, upload }) {
  const verb = isAtomic ? 'are undone' : 'stay';
  const left = (...rows) => (isAtomic ? [] : rows);

  test(`its rows and those of a subscriber ${verb}`, async () => {
    expect((await call('/articles?refuse=1', { title: 'half', tags: ['half', 'half'] })).status).toBe(400);
    expect([await titles('half'), await tags('half')]).toEqual([left('half'), left('half')]);
    expect(await journal('half')).toEqual(left('subscriber'));
  });

  test(`the rows of Active Record, the data source and its manager ${verb}`, async () => {
    expect((await call('/articles/tags?refuse=1', { prefix: 'lost' })).status).toBe(400);
    expect(await tags('lost')).toEqual(left(...WAYS_TO_WRITE.map((way) => `lost ${way}`)));
  });

  test(`the rows of an upload ${verb}`, async () => {
    expect((await upload('/articles/uploaded?refuse=1', 'draft')).status).toBe(400);
    expect(await titles('draft')).toEqual(left('draft'));
  });

  test(`the rows of a GraphQL mutation ${verb}, and those of the next are stored`, async () => {
    await graphql(`
      mutation {
        a: write(title: "field a", authorId: 1, refuse: true) {
          title
        }
        b: write(title: "field b", authorId: 1) {
          title
        }
      }
    `);
    expect(await titles('field')).toEqual([...left('field a'), 'field b']);
  });
}

for (const { title, create, skipped } of [SERVERS.postgres, SERVERS.mariadb]) {
  const where = skipped ? `${title} (skipped: ${skipped})` : title;
  (skipped ? describe.skip : describe).each(['stock', 'rehearsing', 'unlisted', 'preset'])(`%s, on ${where}`, (way) => {
    const app = served(way, skipped ? {} : create());

    itWorksAsBefore(app);
    describe('when a handler writes and then throws', () => itIsAtomicOnlyIf(way === 'preset', app));

    if (way !== 'rehearsing') return;
    test('the rehearsal names the handlers that the preset would change', async () => {
      const { body } = await app.call('/findings');
      const handlersOf = (wanted) =>
        body
          .filter(({ kind }) => kind === wanted)
          .map(({ handler }) => handler)
          .sort();
      expect(handlersOf('write-then-error')).toEqual([
        'ArticlesController.create',
        'ArticlesController.tag',
        'ArticlesController.upload',
        'ArticlesResolver.write',
      ]);
      expect(handlersOf('caught-statement-error')).toContain('ArticlesController.create');
      expect(handlersOf('late-write')).toContain('ArticlesController.summarize');
      expect(handlersOf('second-connection')).toEqual(['ArticlesController.importTags']);
      expect(handlersOf('reply-before-commit')).toEqual(['ArticlesController.submit']);
    });
  });
}
