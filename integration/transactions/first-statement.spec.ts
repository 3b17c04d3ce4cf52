import { expect, test } from '@jest/globals';
import { fail, failureOf, ignore, onEachBackend } from './support/backends.js';
import { proxyTo } from './support/proxy.js';

onEachBackend(
  ({ database, start, ids, isTypeOrm, name }) => {
    async function startBehindProxy(options) {
      const proxy = await proxyTo(database.url);
      return { ...(await start({ url: proxy.url, poolSize: 1, ...options })), proxy };
    }

    test('BEGIN and the first statement share a round trip, and still roll back', async () => {
      const { tx, insert, proxy } = await startBehindProxy();
      await failureOf(tx.run(() => insert(1).then(fail)));
      expect(proxy.sent.filter((packet) => packet.includes('BEGIN'))).toEqual([expect.stringContaining('INSERT')]);
      expect(await ids()).toEqual([]);
    });

    test('the first statement has the options of its transaction, and its own result', async () => {
      const { tx, sql } = await start();
      const settings = () =>
        sql('SELECT current_setting($1) AS isolation, current_setting($2) AS locked', [
          'transaction_isolation',
          'transaction_read_only',
        ]);
      expect(await tx.run({ isolation: 'SERIALIZABLE', readOnly: true }, settings)).toEqual([
        { isolation: 'serializable', locked: 'on' },
      ]);
    });

    test.each([
      ['with it', {}],
      ['after it', { timeout: 20_000 }],
    ])('when BEGIN fails, no statement sent %s runs', async (_, options) => {
      const { tx, insert, proxy } = await startBehindProxy();
      proxy.garble('BEGIN');
      const errors = [];
      await failureOf(
        tx.run(options, () => Promise.all([1, 2].map((id) => insert(id).catch((error) => errors.push(error))))),
      );
      expect(errors.map(({ code }) => code)).toEqual(['42601', 'TRANSACTION_ABORTED']);
      await tx.run(() => insert(3));
      expect(await ids()).toEqual([3]);
    });

    test('a value that cannot be sent gives its own error, and leaves no transaction on the connection', async () => {
      const { tx, sql, insert } = await start({ poolSize: 1, outside: 'allow' });
      // Prisma turns an object into JSON itself, and Knex puts the statement before every message.
      const unsendable = name === 'Prisma' ? { toJSON: fail } : { toPostgres: fail };
      const error = await failureOf(tx.run(() => sql('SELECT $1::text', [unsendable])));
      expect(error.message).toBe(name === 'Knex' ? 'SELECT $1::text - boom' : 'boom');
      await insert(1);
      expect(await ids()).toEqual([1]);
    });

    test('a first statement that fails keeps its connection', async () => {
      const { tx, sql } = await start({ poolSize: 1 });
      const backend = () => sql('SELECT pg_backend_pid()');
      const before = await backend();
      await tx.run(() => sql('SELECT 1 / $1::int', [0])).catch(ignore);
      expect(await backend()).toEqual(before);
    });

    if (!isTypeOrm) return;

    test("the first statement has the data source's own isolation level", async () => {
      const { tx, sql } = await start({ typeorm: { isolationLevel: 'REPEATABLE READ' } });
      const level = () => sql('SELECT current_setting($1) AS level', ['transaction_isolation']);
      expect(await tx.run(level)).toEqual([{ level: 'repeatable read' }]);
    });
  },
  ({ kind }) => kind === 'postgres',
);
