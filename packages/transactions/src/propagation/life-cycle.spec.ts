// The life cycle of a transaction, on a connection that only records what it is told.
import { afterAll, expect, test } from '@jest/globals';
import { MOVES, move } from '../transaction/phase.js';
import { Engine } from './engine.js';

const WRITE = 'INSERT INTO item VALUES (1)';
const READ = 'SELECT id FROM item';
const boom = new Error('boom');
const rejected = Object.assign(new Error('rejected'), { kind: 'rejected' });

const covered = new Set();
let moves = [];
for (const [from, allowed] of Object.entries(MOVES)) {
  // Every move is looked up in the table, so this sees those that last no time too.
  allowed.includes = (to) => {
    moves.push(to);
    covered.add(`${from} > ${to}`);
    return allowed.indexOf(to) >= 0;
  };
}

function deferred() {
  let resolve;
  const promise = new Promise((done) => (resolve = done));
  return { promise, resolve };
}

/** `faults` has, by the name of a call, what to do in its place. */
function start(faults = {}, options = {}) {
  const calls = [];
  const call = async (name) => {
    calls.push(name);
    return (await faults[name]?.()) ?? true;
  };
  const connection = {
    call,
    begin: () => call('begin'),
    commit: () => call('commit'),
    rollback: () => call('rollback'),
    savepoint: (action) => call(`savepoint ${action}`),
    survey: async () => ({ isolation: 'READ COMMITTED', isPlain: new Map(), lifetime: 60_000 }),
    release: (discard) => void calls.push(discard ? 'discard' : 'release'),
  };
  const driver = {
    defaultIsolation: 'READ COMMITTED',
    classify: (error) => error.kind ?? 'other',
    connect: async () => (await faults.connect?.(), connection),
    adopt: (foreign) => ({ identity: foreign, connection, watch: (watcher) => (foreign.watcher = watcher) }),
  };
  const engine = new Engine('default', { driver, idleWarning: false, ...options });
  moves = [];
  return {
    calls,
    engine,
    run: (work, block = {}) => engine.run(block, 'spec', work),
    own: (work) => engine.transaction({}, 'own', work),
    send: (sql) => engine.execute(sql, () => call(sql === WRITE ? 'write' : 'read')),
  };
}

const fails = (error) => () => Promise.reject(error);

function once(fault) {
  let isSpent = false;
  return () => (isSpent ? undefined : ((isSpent = true), fault()));
}

afterAll(() => {
  for (const allowed of Object.values(MOVES)) delete allowed.includes;
});

test('one that only reads never begins', async () => {
  const { run, send, calls } = start();
  await run(() => send(READ));
  expect(moves).toEqual(['committed']);
  expect(calls).not.toContain('begin');
});

test('one that fails before any statement has nothing to roll back', async () => {
  const { run, calls } = start();
  await expect(run(fails(boom))).rejects.toBe(boom);
  expect([moves, calls]).toEqual([['rolling-back', 'rolled-back'], []]);
});

test('a write begins it, and success commits it', async () => {
  const { run, send, calls } = start();
  await run(() => send(WRITE));
  expect(moves).toEqual(['beginning', 'open', 'committing', 'committed']);
  expect(calls).toEqual(['begin', 'write', 'commit', 'release']);
});

test('a throw rolls it back', async () => {
  const { run, send, calls } = start();
  await expect(run(() => send(WRITE).then(fails(boom)))).rejects.toBe(boom);
  expect(moves).toEqual(['beginning', 'open', 'rolling-back', 'rolled-back']);
  expect(calls).toEqual(['begin', 'write', 'rollback', 'release']);
});

test('a COMMIT that the database refuses is a rollback', async () => {
  const { run, send } = start({ commit: fails(rejected) });
  await expect(run(() => send(WRITE))).rejects.toBe(rejected);
  expect(moves.slice(2)).toEqual(['committing', 'rolling-back', 'rolled-back']);
});

test('a COMMIT without an answer has an unknown outcome, and costs the connection', async () => {
  const { run, send, calls } = start({ commit: fails(boom) });
  await expect(run(() => send(WRITE))).rejects.toMatchObject({ code: 'COMMIT_OUTCOME_UNKNOWN' });
  expect(moves.slice(2)).toEqual(['committing', 'unknown']);
  expect(calls).toEqual(['begin', 'write', 'commit', 'discard']);
});

test("a failure to connect leaves it not begun, and under 'continue' the next write begins it", async () => {
  const { run, send } = start({ connect: once(fails(boom)) }, { onStatementError: 'continue' });
  await run(() => send(WRITE).catch(() => send(WRITE)));
  expect(moves).toEqual(['beginning', 'not-begun', 'beginning', 'open', 'committing', 'committed']);
});

test('a rollback does not wait for a connection, and one that comes later is given back unused', async () => {
  const pool = deferred();
  const { run, send, calls } = start({ connect: () => pool.promise });
  let late;
  await expect(run(() => ((late = send(WRITE)), Promise.reject(boom)))).rejects.toBe(boom);
  expect(moves).toEqual(['beginning', 'rolling-back', 'rolled-back']);
  pool.resolve();
  await expect(late).rejects.toMatchObject({ code: 'TRANSACTION_ENDED' });
  expect(calls).toEqual(['release']);
});

test("under 'continue' the first write has no savepoint, and its failure leaves the transaction not begun", async () => {
  const { run, send, calls } = start({ write: once(fails(rejected)) }, { onStatementError: 'continue' });
  await run(() => send(WRITE).catch(() => send(WRITE)));
  expect(moves.slice(0, 5)).toEqual(['beginning', 'open', 'restarting', 'not-begun', 'beginning']);
  expect(calls).toEqual(['begin', 'write', 'rollback', 'release', 'begin', 'write', 'commit', 'release']);
});

test('an own transaction that only reads really ends', async () => {
  const { run, own, send, calls } = start();
  await run(() => own(() => send(READ)));
  expect(moves).toEqual(['beginning', 'open', 'restarting', 'not-begun', 'committed']);
  expect(calls).toEqual(['begin', 'read', 'commit', 'release']);
});

test('an own transaction that writes stays, and the next one is a savepoint', async () => {
  const { run, own, send, calls } = start();
  await expect(
    run(async () => {
      await own(() => send(WRITE));
      await own(() => send(WRITE));
      throw boom;
    }),
  ).rejects.toBe(boom);
  expect(calls).toEqual(['begin', 'write', 'savepoint create', 'write', 'savepoint release', 'rollback', 'release']);
});

test('a failure of the work takes over from a restart that is under way', async () => {
  const [reached, answer] = [deferred(), deferred()];
  const { run, own, send, calls } = start({ rollback: once(() => (reached.resolve(), answer.promise)) });
  const failing = run(async () => {
    own(() => send(WRITE).then(fails(boom))).catch(() => {});
    await reached.promise;
    setImmediate(answer.resolve);
    throw boom;
  });
  await expect(failing).rejects.toBe(boom);
  expect(moves).toEqual(['beginning', 'open', 'restarting', 'rolling-back', 'rolled-back']);
  expect(calls.filter((call) => call === 'release')).toEqual(['release']);
  expect(calls.at(-1)).toBe('release');
});

test.each([
  ['committed', WRITE, ['beginning', 'open', 'committing', 'committed']],
  ['rolled-back', WRITE, ['beginning', 'open', 'rolling-back', 'rolled-back']],
  ['unknown', undefined, ['unknown']],
])(
  'an adopted one is neither begun nor ended here, and takes the outcome %s from its owner',
  async (outcome, sql, expected) => {
    const { engine, send, calls } = start();
    const foreign = {};
    await engine.adopt(foreign, () => sql && send(sql));
    await foreign.watcher.ended(outcome);
    expect([moves, calls]).toEqual([expected, sql ? ['write'] : []]);
  },
);

test('the tests above have made every move of the table', () => {
  const all = Object.entries(MOVES).flatMap(([from, allowed]) => allowed.map((to) => `${from} > ${to}`));
  expect([...covered].sort()).toEqual(all.sort());
});

test('a move that the table lacks is an error', () => {
  expect(() => move('committed', 'open')).toThrow('cannot go from committed to open');
});
