import { beforeAll, describe, expect, it } from '@jest/globals';
import { nestMajor, realProject } from '../support/project.js';

// jest would defeat OpenTelemetry's require hook, and cannot load the CommonJS libraries on Nest 12.
const project = realProject('integration/coexistence/app', {
  packages: ['context'],
  libraries: 'tools/installs/coexistence',
  aliases: {
    '@nestjs/swagger': `swagger-for-${nestMajor}`,
    '@nestjs/cache-manager': `cache-manager-for-${nestMajor}`,
  },
});

const OURS = ['nest-execution', 'nest-execution/context'];
const THEIRS = ['nestjs-cls', '@nestjs/swagger', '@nestjs/throttler', '@nestjs/cache-manager'];

/** Serves the app, once it has loaded `modules` in order, for the enclosing `describe`. */
function served(modules, env) {
  let url;
  beforeAll(async () => {
    const { message, stderr } = await project.start(modules, env);
    if (message === undefined) throw new Error(stderr);
    url = message.url;
  }, 120_000);

  async function call(path, id, headers) {
    const response = await fetch(url + path, { headers: { ...(id && { 'x-request-id': id }), ...headers } });
    const text = await response.text();
    return { status: response.status, headers: response.headers, body: text && JSON.parse(text) };
  }
  return { call, report: async (path) => (await call(`/report/${path}`)).body };
}

function itKeepsClsStores({ call }) {
  it('gives the provider, the handler and a proxy provider the nestjs-cls store of their own request', async () => {
    const users = Array.from({ length: 10 }, (_, index) => `user-${index}`);
    const replies = await Promise.all(users.map((user) => call('/cls', `id-${user}`, { 'x-user': user })));
    expect(replies.map((reply) => reply.body)).toEqual(
      users.map((user) => ({
        inProvider: user,
        inHandler: user,
        inProxy: user,
        sharesUnit: true,
        requestId: `id-${user}`,
      })),
    );
  });
}

function itRecordsNestSpans({ call, report }) {
  const onNest11 = nestMajor === 11 ? it : it.skip;

  onNest11("puts a provider's span between OpenTelemetry's two, on Nest 11, the last that it instruments", async () => {
    expect((await call('/traced/ada', 'spans')).body).toEqual({ name: 'ada', unit: 'spans' });
    expect(await report('spans/spans')).toEqual([
      { name: 'query', parent: 'greet' },
      { name: 'greet', parent: 'unit' },
      { name: 'unit', parent: 'TracedController.greet' },
      { name: 'TracedController.greet', parent: null, route: '/traced/:name' },
    ]);
  });

  onNest11("records a handler's error on both of OpenTelemetry's spans, on Nest 11", async () => {
    expect((await call('/traced/failing', 'error')).status).toBe(409);
    expect(await report('journal/error')).toEqual(['open', 'roll back']);
    const failed = (await report('spans/error')).filter((span) => span.error === 'Taken.');
    expect(failed.map((span) => span.name)).toEqual(['failing', 'TracedController.failing']);
  });
}

describe.each([
  ['after', ['./tracing.js', ...THEIRS, ...OURS]],
  ['before', ['./tracing.js', ...OURS, ...THEIRS]],
])('nest-execution imported %s the other libraries', (_order, modules) => {
  const app = served(modules);
  const { call, report } = app;

  it('has a plan for the routes of these specs', async () => {
    expect(await report('plans')).toEqual(
      expect.arrayContaining([
        'CachedController.byKey',
        'CachedController.byUrl',
        'ClsController.read',
        'NotesController.replace',
        'ThrottledController.twice',
        'TracedController.greet',
      ]),
    );
  });

  itKeepsClsStores(app);
  itRecordsNestSpans(app);

  it('lets Swagger describe a planned route exactly as a stock one', async () => {
    const { paths, components } = (await call('/api-json')).body;
    const stock = paths['/stock/{id}'];
    expect(stock.put).toMatchObject({
      summary: 'Replaces a note',
      parameters: [
        { name: 'id', in: 'path', schema: { type: 'number' } },
        { name: 'draft', in: 'query', schema: { type: 'boolean' } },
      ],
      requestBody: { content: { 'application/json': { schema: { $ref: '#/components/schemas/Note' } } } },
    });
    expect(components.schemas.Note.required).toEqual(['text']);
    for (const route of ['per-execution', 'named', 'wrapped']) expect(paths[`/${route}/{id}`]).toEqual(stock);
  });

  it('throttles each handler by its own metadata and its own count', async () => {
    const statuses = {};
    for (const path of ['/throttled', '/throttled/twice', '/throttled/free']) {
      statuses[path] = [(await call(path)).status, (await call(path)).status, (await call(path)).status];
    }
    expect(statuses).toEqual({
      '/throttled': [200, 429, 429],
      '/throttled/twice': [200, 200, 429],
      '/throttled/free': [200, 200, 200],
    });
  });

  it('opens no provider for a throttled request', async () => {
    await call('/throttled');
    const { status, headers } = await call('/throttled', 'refused');
    expect([status, headers.has('retry-after')]).toEqual([429, true]);
    expect(await report('journal/refused')).toEqual([]);
  });

  it('opens no provider for a cache hit', async () => {
    expect((await call('/cached', 'miss')).body).toEqual({ madeBy: 'miss' });
    expect((await call('/cached', 'hit')).body).toEqual({ madeBy: 'miss' });
    expect(await report('journal/miss')).toEqual(['open', 'commit']);
    expect(await report('journal/hit')).toEqual([]);
  });

  it('caches under @CacheKey() only a result that was committed', async () => {
    expect((await call('/cached/keyed?spoil', 'lost')).status).toBe(500);
    expect((await call('/cached/keyed?a', 'stored')).body).toEqual({ madeBy: 'stored' });
    expect((await call('/cached/keyed?b', 'later')).body).toEqual({ madeBy: 'stored' });
  });
});

describe('OpenTelemetry patching Nest after nest-execution has, and nestjs-cls mounted as an interceptor', () => {
  const app = served(['./tracing-off.js', ...OURS, './tracing-on.js'], { CLS_MOUNT: 'interceptor' });

  itRecordsNestSpans(app);
  itKeepsClsStores(app);
});

describe('OpenTelemetry imported after nest-execution, and nestjs-cls mounted as a guard', () => {
  const app = served([...OURS, './tracing.js'], { CLS_MOUNT: 'guard' });

  it("records the app's own spans, though the instrumentation comes too late to see Nest load", async () => {
    await app.call('/traced/ada', 'late');
    expect(await app.report('spans/late')).toEqual([
      { name: 'query', parent: 'unit' },
      { name: 'unit', parent: null },
    ]);
  });

  itKeepsClsStores(app);
});
