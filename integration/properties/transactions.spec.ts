import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Propagation } from 'nest-execution/transactions';
import { boom, ignore, onEachBackend } from '../transactions/support/backends.js';
import { propertySettings } from './settings.js';

const seldom = fc.nat(3).map((number) => number === 3);
const insert = fc.record({ kind: fc.constant('insert'), delay: fc.nat(2) });
const badStatement = fc.record({ kind: fc.constant('bad'), caught: fc.boolean() });

function block(depth) {
  const steps = [
    { arbitrary: insert, weight: 6 },
    { arbitrary: badStatement, weight: 1 },
  ];
  if (depth > 0) steps.push({ arbitrary: block(depth - 1), weight: 8 });
  return fc.record({
    kind: fc.constant('block'),
    propagation: fc.constantFrom('REQUIRED', 'NESTED', 'NESTED', ...Object.values(Propagation)),
    order: fc.constantFrom('in turn', 'allSettled', 'all'),
    steps: fc.array(fc.oneof(...steps), { minLength: 1, maxLength: 3 }),
    throws: seldom,
    caught: seldom.map((uncaught) => !uncaught),
  });
}

const suspends = (step) => ['REQUIRES_NEW', 'NOT_SUPPORTED'].includes(step.propagation) || step.steps?.some(suspends);

/**
 * Numbers the inserts, and takes out the two races whose winner decides what is stored: a branch that dooms a scope
 * which its siblings share, and a straggler that would go on to write outside its transaction.
 */
function withoutRaces(step, counter = { next: 1 }, isShared = false) {
  if (step.kind === 'insert') return { ...step, id: counter.next++ };
  if (step.kind === 'bad') return isShared ? { kind: 'insert', delay: 0, id: counter.next++ } : step;
  const order = step.order === 'all' && step.steps.some(suspends) ? 'allSettled' : step.order;
  const shares = order !== 'in turn' || (isShared && !['NESTED', 'REQUIRES_NEW'].includes(step.propagation));
  return { ...step, order, steps: step.steps.map((child) => withoutRaces(child, counter, shares)) };
}

/** What the manual says of a tree, with no database and no concurrency. */
function model(tree) {
  const committed = [];
  const autocommitted = [];
  const isDoomed = (scope) => scope !== undefined && (scope.failed || isDoomed(scope.parent));

  function body({ order, steps, throws }, scope) {
    const succeeds = (step) => run(step, scope) || step.caught;
    return (order === 'in turn' ? steps.every(succeeds) : steps.map(succeeds).every(Boolean)) && !throws;
  }
  function own(step, parent) {
    const scope = { parent, rows: [], failed: false, rollbackOnly: false };
    const isKept = body(step, scope) && !isDoomed(scope) && !scope.rollbackOnly;
    if (isKept) (parent?.rows ?? committed).push(...scope.rows);
    return isKept;
  }
  function join(step, scope) {
    if (body(step, scope)) return true;
    scope.rollbackOnly = true;
    return false;
  }
  function run(step, scope) {
    if (step.kind === 'bad') {
      if (scope) scope.failed = true;
      return false;
    }
    if (step.kind === 'insert') return !isDoomed(scope) && (scope?.rows ?? autocommitted).push(step.id) > 0;
    return {
      REQUIRED: () => (scope ? join(step, scope) : own(step)),
      REQUIRES_NEW: () => own(step),
      NESTED: () => own(step, scope),
      MANDATORY: () => scope !== undefined && join(step, scope),
      SUPPORTS: () => (scope ? join(step, scope) : body(step)),
      NOT_SUPPORTED: () => body(step),
      NEVER: () => scope === undefined && body(step),
    }[step.propagation]();
  }

  const succeeded = run(tree);
  return { succeeded, stored: sorted([...committed, ...autocommitted]), announced: sorted(committed) };
}

const sorted = (numbers) => [...numbers].sort((a, b) => a - b);

async function perform(tree, { tx, insert, sql }) {
  const announced = [];
  const branches = new Set();

  async function run(step) {
    if (step.kind === 'bad') return sql('INSERT INTO item (id) VALUES (NULL)');
    if (step.kind === 'insert') {
      if (step.delay > 0) await sleep(step.delay);
      if (tx.isActive()) tx.onCommit(() => announced.push(step.id));
      return insert(step.id);
    }
    return tx.run({ propagation: step.propagation }, async () => {
      if (step.order === 'in turn') for (const child of step.steps) await attempt(child);
      else {
        const running = step.steps.map(attempt);
        for (const branch of running) branches.add(branch.catch(ignore));
        if (step.order === 'allSettled') await Promise.allSettled(running);
        await Promise.all(running);
      }
      if (step.throws) throw boom;
    });
  }
  const attempt = (step) => (step.caught ? run(step).catch(ignore) : run(step));

  const [{ status }] = await Promise.allSettled([run(tree)]);
  // Stragglers get their chance to write. A Set's iterator also visits what they add meanwhile.
  for (const branch of branches) await branch;
  return { succeeded: status === 'fulfilled', announced: sorted(announced) };
}

onEachBackend(
  ({ start, database, ids }) => {
    test('a random tree of propagations, branches and failures stores what the model stores', async () => {
      const store = await start({ poolSize: 20 });
      const trees = block(3).map((tree) => withoutRaces(tree));
      const property = fc.asyncProperty(trees, async (tree) => {
        await database.query('DELETE FROM item');
        const outcome = await perform(tree, store);
        expect({ ...outcome, stored: await ids() }).toEqual(model(tree));
      });
      await fc.assert(property, propertySettings(200));
      const open = `SELECT pid FROM pg_stat_activity WHERE datname = $1 AND state LIKE 'idle in transaction%'`;
      expect(await database.query(open, [database.name])).toEqual([]);
    }, 600_000);
  },
  ({ kind }) => kind === 'postgres',
);
