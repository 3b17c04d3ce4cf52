import { expect, test } from '@jest/globals';
import { fail, ignore, onEachBackend } from '../transactions/support/backends.js';
import { driversOf } from './support/connections.js';

const LOCKS = "SELECT count(*)::int AS n FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'transactionid'";

onEachBackend(({ start, ids }) => {
  const STEPS = {
    'a read': ({ sql }) => sql('SELECT id FROM item WHERE id = $1', [0]),
    'a write': ({ sql }) => sql('UPDATE item SET amount = amount + 1'),
    'a failure': ({ insert }) => insert(0).catch(ignore),
    'a block': ({ tx, sql }) => tx.run({ propagation: 'NESTED' }, () => sql('UPDATE item SET amount = 0')),
    'a failed block': ({ tx, sql }) =>
      tx.run({ propagation: 'NESTED' }, () => sql('UPDATE item SET amount = 0').then(fail)).catch(ignore),
    'a write without a savepoint': ({ tx, sql }) =>
      tx.run({ onStatementError: 'abort' }, () => sql('UPDATE item SET amount = 0')),
  };

  test.each(Object.keys(STEPS))(
    'the number of locks stays the same when %s alternates with any other step',
    async (name) => {
      const store = await start({ onStatementError: 'continue' });
      const counts = await store.tx.run(async () => {
        await store.insert(0);
        const seen = [];
        for (const other of Object.values(STEPS)) {
          for (let round = 0; round < 3; round++) await STEPS[name](store).then(() => other(store));
          await STEPS['a write'](store);
          seen.push((await store.sql(LOCKS))[0].n);
        }
        return seen;
      });
      expect([new Set(counts), await ids()]).toEqual([new Set([1]), [0]]);
    },
  );
}, driversOf('postgres'));
