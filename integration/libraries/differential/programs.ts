// Programs as an application writes them for autocommit. A program is a list of steps, and is plain data.
import fc from 'fast-check';

const id = fc.integer({ min: 1, max: 5 });
const step = (name, fields = {}) => fc.record({ do: fc.constant(name), ...fields }, { noNullPrototype: true });
const often = (weight, arbitrary) => ({ weight, arbitrary });
const sometimes = (...values) => fc.oneof(often(2, fc.constant(undefined)), often(1, fc.constantFrom(...values)));
const list = (steps, maxLength) => fc.array(fc.oneof(...steps), { minLength: 1, maxLength });

function statements(kind) {
  const everywhere = [
    often(4, step('read')),
    often(2, step('find', { id })),
    often(3, step('insert', { id })),
    often(3, step('update', { id })),
    often(1, step('delete', { id })),
    often(1, step('lock row', { id })),
    often(1, step('bad query')),
    often(3, step('read setting')),
    often(2, step('read news')),
  ];
  return kind === 'postgres' ? [...everywhere, often(1, step('tag', { id: fc.constantFrom(1, 2, 3) }))] : everywhere;
}

/** In a transaction, a failure ends the callback unless the step has `caught`. Elsewhere every failure is caught. */
function inTransaction(kind, depth) {
  const local = [
    often(4, step('set local', { value: fc.constantFrom('a', 'b') })),
    often(1, step('set local role')),
    often(1, step('lock for transaction')),
    often(1, step('temporary table')),
  ];
  return [
    ...statements(kind),
    ...(kind === 'postgres' ? local : []),
    often(1, step('insert', { id, caught: fc.constant(true) })),
    ...(depth > 0 ? [often(3, step('savepoint', ending(inTransaction(kind, depth - 1))))] : []),
  ];
}

const ending = (steps) => ({ steps: list(steps, 4), throws: sometimes(true) });

const transaction = (steps) =>
  step('transaction', {
    isolation: sometimes('READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'),
    readOnly: fc.constantFrom(undefined, undefined, undefined, undefined, true),
    ...ending(steps),
  });

export function programs(kind) {
  const own = inTransaction(kind, 2);
  const borrowed = step('borrow', {
    setting: sometimes('c'),
    locks: sometimes(true),
    steps: list([...statements(kind), often(10, transaction(own))], 4),
  });
  const withRoot = transaction([...own, often(1, step('read on the root client'))]);
  return list([...statements(kind), often(20, withRoot), often(6, borrowed)], 6);
}
