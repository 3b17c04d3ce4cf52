import { beforeAll, describe, expect, it } from '@jest/globals';
import { freshDatabase } from '../support/database.js';
import { realProject } from '../support/project.js';
import { until } from '../support/timing.js';

// Sentry rewrites Nest and pg as Node loads them, which jest's own loader would defeat.
const project = realProject('integration/coexistence/sentry-app', {
  packages: ['transactions', 'pg'],
  libraries: 'tools/installs/coexistence',
});

const several = (prefix) => Array.from({ length: 5 }, (_, index) => `${prefix}-${index}`);

describe.each([
  { order: 'before', modules: ['./instrument.js', 'nest-execution/pg'], seesNestLoad: true },
  { order: 'after', modules: ['nest-execution/pg', './instrument.js'], seesNestLoad: false },
])('Sentry started $order nest-execution is imported', ({ modules, seesNestLoad }) => {
  const database = freshDatabase();
  let url;

  beforeAll(async () => {
    await database.query('CREATE TABLE note (name text UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    const { message, stderr } = await project.start(modules, { DATABASE_URL: database.url });
    if (message === undefined) throw new Error(stderr);
    url = message.url;
  }, 120_000);

  const post = (path) => fetch(`${url}/notes/${path}`, { method: 'POST' });
  const stored = (names) => database.query('SELECT name FROM note WHERE name = ANY($1) ORDER BY 1', [names]);

  /** The items of one type that Sentry has for the request that wrote the note `name`. */
  async function recorded(type, name) {
    let found;
    await until(async () => {
      const all = await (await fetch(`${url}/recorded`)).json();
      found = all[type].filter(({ tags }) => tags?.note === name);
      return found.length > 0;
    });
    return found;
  }

  const messagesOf = async (name) => (await recorded('event', name)).map((it) => it.exception.values.at(-1).value);

  it("reports each handler's error once, in the scope of its own request, and rolls back", async () => {
    const names = several('failing');
    const replies = await Promise.all(names.map((name) => post(`${name}/failing`)));
    expect(replies.map(({ status }) => status)).toEqual(names.map(() => 500));
    for (const name of names) expect(await messagesOf(name)).toEqual([`No room for ${name}.`]);
    expect(await stored(names)).toEqual([]);
  });

  it('reports a commit that fails after the handler has returned', async () => {
    expect((await post('double/twice')).status).toBe(500);
    expect(await messagesOf('double')).toEqual([expect.stringContaining('duplicate key')]);
    expect(await stored(['double'])).toEqual([]);
  });

  it.each(['outer', 'inner'])(
    'keeps the options of @Transactional() with @SentryTraced() as the %s decorator',
    async (place) => {
      expect(await (await post(`level/${place}`)).json()).toEqual({ level: 'serializable' });
    },
  );

  if (!seesNestLoad) return;

  it("puts a provider's span between Sentry's spans for the request and for the handler", async () => {
    await post('nested');
    const [{ spans }] = await recorded('transaction', 'nested');
    const parentOf = (span) => spans.find(({ span_id }) => span_id === span.parent_span_id);
    const ancestors = (span) => (span ? [span.description, ...ancestors(parentOf(span))] : []);
    const expected = ['create', 'unit', 'NotesController.create'];
    const handler = spans.find(({ description }) => description === 'create');
    expect(ancestors(handler).filter((name) => expected.includes(name))).toEqual(expected);
  });

  it('puts each statement in the trace of its own request, though the requests share a connection', async () => {
    const names = several('shared');
    await Promise.all(names.map(post));
    expect(await stored(names)).toEqual(names.map((name) => ({ name })));
    for (const name of names) {
      const [{ spans }] = await recorded('transaction', name);
      const verbs = spans.flatMap(({ description }) => /\b(INSERT|UPDATE|COMMIT)\b/.exec(description)?.[1] ?? []);
      expect(verbs).toEqual(['INSERT', 'UPDATE', 'COMMIT']);
    }
  });
});
