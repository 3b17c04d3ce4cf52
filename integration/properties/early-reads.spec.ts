import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { deferred } from '../support/timing.js';
import { boom, ignore, onEachBackend } from '../transactions/support/backends.js';
import { propertySettings } from './settings.js';

const READ = 'SELECT id FROM item ORDER BY id';

/** One step is one statement, or several that are issued together. */
const transaction = fc.record({
  isolation: fc.constantFrom('READ COMMITTED', 'READ COMMITTED', 'REPEATABLE READ'),
  steps: fc.array(fc.array(fc.constantFrom('read', 'read', 'write'), { minLength: 1, maxLength: 3 }), { maxLength: 4 }),
  throws: fc.nat(3).map((number) => number === 3),
});

/** Transactions, and the order in which they take their steps. The last turn of each is its end. */
const schedules = fc.array(transaction, { minLength: 2, maxLength: 4 }).chain((transactions) => {
  const turns = transactions.flatMap(({ steps }, at) => Array(steps.length + 1).fill(at));
  return fc.record({
    transactions: fc.constant(transactions),
    turns: fc.shuffledSubarray(turns, { minLength: turns.length }),
  });
});

const sorted = (numbers) => [...numbers].sort((a, b) => a - b);

/** What a database gives in which each transaction begins with its first statement. */
function model({ transactions, turns }, doWritesRead) {
  const committed = [];
  const seen = [];
  const states = transactions.map(({ steps }) => ({ left: [...steps], own: [], snapshot: undefined }));
  let id = 0;
  for (const at of turns) {
    const { isolation, throws } = transactions[at];
    const state = states[at];
    const step = state.left.shift();
    if (!step && !throws) committed.push(...state.own);
    for (const statement of step ?? []) {
      if (isolation === 'REPEATABLE READ' && (doWritesRead || statement === 'read')) state.snapshot ??= [...committed];
      if (statement === 'write') state.own.push(++id);
      else seen.push(sorted([...(state.snapshot ?? committed), ...state.own]));
    }
  }
  return { seen, stored: sorted(committed) };
}

async function perform({ transactions, turns }, begin, { tx, sql, insert }) {
  const seen = [];
  let id = 0;
  const running = transactions.map(({ isolation, steps, throws }) => {
    const end = deferred();
    const state = { left: [...steps], end: () => (throws ? end.reject(boom) : end.resolve()) };
    state.outcome = tx.run({ isolation, begin }, () => {
      state.issue = tx.bind((statement) => (statement === 'write' ? insert(++id).then(ignore) : sql(READ)));
      return end.promise;
    });
    return state;
  });
  for (const at of turns) {
    const { left, issue, end, outcome } = running[at];
    const step = left.shift();
    if (step) seen.push(...(await Promise.all(step.map((statement) => issue(statement)))).filter(Boolean));
    else await (end(), outcome.catch((error) => expect(error).toBe(boom)));
  }
  return seen.map((rows) => rows.map((row) => row.id));
}

onEachBackend(
  ({ kind, isTypeOrm, start, database, ids }) => {
    test.each(['first-write', 'first-statement'])(
      'with begin: %s, concurrent readers and writers see what the model sees',
      async (begin) => {
        const store = await start({ poolSize: 12 });
        const [{ version }] = await database.query('SELECT version() AS version');
        // InnoDB takes its snapshot at the first read. Where there is no RETURNING, TypeORM reads a new row back.
        const doWritesRead = kind === 'postgres' || (isTypeOrm && !version.includes('MariaDB'));
        const property = fc.asyncProperty(schedules, async (schedule) => {
          await database.query('DELETE FROM item');
          const seen = await perform(schedule, begin, store);
          expect({ seen, stored: await ids() }).toEqual(model(schedule, doWritesRead));
        });
        await fc.assert(property, propertySettings(60));
      },
      600_000,
    );
  },
  ({ kind }) => kind !== 'sqlite',
);
