import { EventEmitter, on, once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect, createServer as createTcpServer, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Mutex } from 'async-mutex';
import mysql from 'mysql2/promise';
import { Propagation, Transactions } from 'nest-execution/transactions';
import pg from 'pg';
import { until } from '../support/timing.js';
import { fail, ignore } from '../transactions/support/backends.js';
import { onEachAdopter, poolOn, routesOf } from './support.js';

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));
const amountOf = async (db, id) => (await db.sql(`SELECT amount FROM item WHERE id = ${id}`))[0].amount;
const bump = (db, id) => db.sql(`UPDATE item SET amount = amount + 1 WHERE id = ${id}`);

async function deposit(db, id) {
  const amount = await amountOf(db, id);
  await db.sql(`UPDATE item SET amount = ${amount + 1} WHERE id = ${id}`);
}

/** Lets requests go on only when `count` of them have come. */
function barrier(count) {
  const waiting = [];
  return () => new Promise((resolve) => waiting.push(resolve) === count && waiting.forEach((go) => go()));
}

const web = createServer((_, response) => response.end());
const broker = createTcpServer((socket) => socket.on('data', () => socket.write('+OK\r\n')));
beforeAll(() => Promise.all([web, broker].map((server) => once(server.listen(0, '127.0.0.1'), 'listening'))));
afterAll(() => void [web.close().closeAllConnections(), broker.close()]);

onEachAdopter(({ kind, isLibrary, database, ids, adopt }) => {
  async function rehearse(handlers, options = {}) {
    const served = await adopt(
      { rehearse: true, idleWarning: false, ...options },
      { controllers: [routesOf(handlers)] },
    );
    const short = (handler) => handler.replace('Routes.', '');
    const findings = () => served.rehearsal.findings();
    return {
      ...served,
      async visit(...paths) {
        for (const path of paths) expect([path, (await served.call(`/${path}`)).status]).toEqual([path, 200]);
      },
      hazards: () =>
        findings()
          .flatMap(({ handler, kind, isHazard }) => (isHazard ? `${short(handler)}: ${kind}` : []))
          .sort(),
      recommended: () => served.rehearsal.recommended().map(short),
    };
  }
  const seed = (count) =>
    database.query(
      `INSERT INTO item (id, amount) VALUES ${Array.from({ length: count }, (_, at) => `(${at + 1}, 0)`)}`,
    );

  test('it recommends those that write twice, or write and then throw, and says so in its summary', async () => {
    const { app, call, visit, logs, rehearsal, recommended } = await rehearse({
      reads: (db) => db.sql('SELECT id FROM item').then(ignore),
      once: (db) => db.insert(1).then(ignore),
      matchesNothing: (db) => db.insert(2).then(() => bump(db, 99).then(ignore)),
      atomicAlready: (db) => db.transaction((tx) => tx.insert(3).then(() => tx.insert(4).then(ignore))),
      undone: (db) => db.transaction((tx) => tx.insert(9).then(fail)),
      twice: (db) => db.insert(5).then(() => db.insert(6).then(ignore)),
      async throws(db) {
        await db.insert(7);
        fail();
      },
      idle: ignore,
    });
    await visit('reads', 'once', 'matchesNothing', 'atomicAlready', 'twice');
    await Promise.all([call('/throws'), call('/undone')]);
    expect([recommended(), await ids()]).toEqual([
      ['throws', 'twice'],
      [1, 2, 3, 4, 5, 6, 7],
    ]);
    expect(rehearsal.findings()).toMatchObject([
      { handler: 'Routes.throws', kind: 'write-then-error', count: 1, callSite: expect.stringMatching(/\.ts:\d+/) },
    ]);
    await app.close();
    expect(logs.warnings).toEqual([expect.stringContaining(rehearsal.summary())]);
    expect(rehearsal.summary()).toMatch(
      /no hazard \(2\).*gain nothing.*\(5\).*never called \(1\):\n {2}Routes.idle.*cannot see.*handlers: \[\s+'Routes.throws',\s+'Routes.twice',\s+\]/s,
    );
    expect(Object.hasOwn(Socket.prototype, 'write')).toBe(false);
  });

  test('it finds a call or a message after a write, and not before one, nor a read of a cache', async () => {
    const url = `http://127.0.0.1:${web.address().port}`;
    const socket = connect(broker.address().port, '127.0.0.1');
    await once(socket, 'connect');
    const send = (text) => (socket.write(text), once(socket, 'data'));
    const redis = (command) => send(`*2\r\n$${command.length}\r\n${command}\r\n$1\r\nk\r\n`);
    const after = (id, effect) => (db) => db.insert(id).then(effect).then(ignore);
    const { visit, hazards, rehearsal } = await rehearse({
      before: (db) => Promise.all([fetch(url), redis('publish')]).then(() => db.insert(1).then(ignore)),
      fetches: after(2, () => fetch(`${url}/secret`)),
      requests: after(3, () => new Promise((resolve) => get(url, (response) => resolve(response.resume())))),
      publishes: after(4, () => redis('publish')),
      sends: after(5, () => send('PUB orders 0\r\n')),
      forgets: after(7, () => void process.nextTick(() => socket.write('PUB orders 0\r\n'))),
      looksUp: after(6, () => redis('get')),
    });
    await visit('before', 'fetches', 'requests', 'publishes', 'sends', 'looksUp', 'forgets').finally(() =>
      socket.destroy(),
    );
    expect(hazards()).toEqual([
      'fetches: http-after-write',
      'forgets: event-after-write',
      'publishes: event-after-write',
      'requests: http-after-write',
      'sends: event-after-write',
    ]);
    expect(rehearsal.summary()).not.toContain('secret');
  });

  test('it finds an event whose consumer looks for the row', async () => {
    const events = new EventEmitter();
    const seen = [];
    const { db, visit, hazards } = await rehearse({
      announces: (db) => db.insert(1).then(() => void events.emit('made', 1)),
      quiet: (db) => db.insert(2).then(ignore),
    });
    const consumed = (async () => {
      for await (const [id] of on(events, 'made')) return seen.push(await amountOf(db, id));
    })();
    await visit('announces', 'quiet');
    await Promise.all([consumed, amountOf(db, 2)]);
    expect([seen.length, hazards()]).toEqual([1, ['announces: event-after-write']]);
  });

  test('it finds a handler that waits for a worker, in this process or another', async () => {
    const events = new EventEmitter();
    let polls = 0;
    const { db, visit, hazards } = await rehearse({
      listens: (db) => db.insert(1).then(() => once(events, 'done').then(ignore)),
      async polls(db) {
        await db.insert(2);
        for (; (await amountOf(db, 2)) !== 7; polls++) await sleep(5);
      },
    });
    async function work() {
      await until(() => events.listenerCount('done') > 0 && polls > 1);
      await db.sql('UPDATE item SET amount = 7 WHERE id = 1');
      await database.query('UPDATE item SET amount = 7 WHERE id = 2');
      events.emit('done');
    }
    await Promise.all([visit('listens'), visit('polls'), work()]);
    expect(hazards()).toEqual(['listens: waits-for-other-work', 'polls: waits-for-other-work']);
  });

  test('it finds a lock library without a race', async () => {
    await seed(1);
    const mutex = new Mutex();
    const { visit, hazards } = await rehearse({ locks: (db) => mutex.runExclusive(() => deposit(db, 1)) });
    await visit('locks');
    expect(hazards()).toEqual(['locks: mutex']);
  });

  test('the clock matters on PostgreSQL, after a write and a pause', async () => {
    const child = (id, pause) => async (db) => {
      await db.insert(id);
      if (pause) await sleep(40);
      await db.sql(`INSERT INTO child (id) VALUES (${id})`);
    };
    const { visit, hazards } = await rehearse({
      atOnce: child(1, false),
      byDefault: child(2, true),
      async asks(db) {
        await db.insert(3);
        await sleep(40);
        await db.sql('SELECT id FROM child WHERE made <= CURRENT_TIMESTAMP');
      },
      noClock: (db) => db.insert(4).then(() => sleep(40).then(() => db.insert(5).then(ignore))),
    });
    await visit('atOnce', 'byDefault', 'asks', 'noClock');
    expect(hazards()).toEqual(kind === 'postgres' ? ['asks: frozen-clock', 'byDefault: frozen-clock'] : []);
  });

  if (!isLibrary) {
    test('it finds BEGIN on a pool', async () => {
      const { visit, hazards } = await rehearse({
        begins: (db) => db.sql('BEGIN').then(() => db.sql('COMMIT').then(ignore)),
      });
      await visit('begins');
      expect(hazards()).toEqual(['begins: cannot-run-in-transaction']);
    });
  }

  if (kind === 'sqlite') return;

  test('it finds a lock that is held on a second connection', async () => {
    await seed(1);
    const pool = kind === 'postgres' ? new pg.Pool(poolOn(kind, database)) : mysql.createPool(poolOn(kind, database));
    const lock = kind === 'postgres' ? 'SELECT pg_advisory_lock(1)' : 'SELECT GET_LOCK(database(), 1)';
    const { visit, hazards } = await rehearse({ locks: (db) => pool.query(lock).then(() => deposit(db, 1)) });
    await visit('locks').finally(() => pool.end());
    expect(hazards()).toEqual(['locks: mutex']);
  });

  test('it finds a hand-written lock or queue by how requests take turns', async () => {
    await seed(2);
    const [allLocking, allQueued] = [barrier(4), barrier(4)];
    let tail = Promise.resolve();
    const tasks = [];
    async function drain() {
      for (; tasks.length > 0; tasks.shift()) await tasks[0]();
    }
    const { visit, hazards } = await rehearse({
      async locks(db, { n }) {
        await allLocking();
        await (tail = tail.then(() => deposit(db, 1)));
        await db.insert(10 + Number(n));
      },
      async queues(db) {
        await allQueued();
        await new Promise((resolve) => tasks.push(() => deposit(db, 2).then(resolve)) === 1 && drain());
      },
    });
    await times(4, (n) => visit(`locks?n=${n}`));
    await times(4, () => visit('queues'));
    expect(hazards()).toEqual(['locks: mutex', 'queues: mutex']);
  });

  test('ordinary concurrent traffic makes no handler a hazard', async () => {
    await seed(3);
    const all = barrier(20);
    const { visit, hazards, recommended } = await rehearse({
      async races(db, { n }) {
        await all();
        await deposit(db, 1);
        await db.insert(100 + Number(n));
      },
      async counts(db, { n }) {
        await bump(db, 2);
        await db.sql(`INSERT INTO child (id, item_id) VALUES (${n}, 2)`);
        await bump(db, 2);
      },
      async creates(db, { n }) {
        await db.insert(200 + Number(n));
        await db.transaction((tx) => deposit(tx, 200 + Number(n)));
      },
      reads: (db, { n }) => db.sql(`SELECT amount FROM item WHERE id = ${200 + Number(n)}`).then(ignore),
    });
    await times(20, (n) => Promise.all(['races', 'counts', 'creates', 'reads'].map((name) => visit(`${name}?n=${n}`))));
    expect([hazards(), recommended()]).toEqual([[], ['counts', 'creates', 'races']]);
  });

  test('it finds rows that are locked in two orders, with no race', async () => {
    await seed(6);
    await database.query('INSERT INTO child (id) VALUES (1)');
    const move = (db, from, to) => bump(db, from).then(() => bump(db, to).then(ignore));
    const touchChild = (db) => db.sql('UPDATE child SET item_id = NULL WHERE id = 1');
    const sorted = await rehearse({ sorted: (db, { from, to }) => move(db, ...[from, to].sort()) });
    await sorted.visit('sorted?from=1&to=2', 'sorted?from=2&to=1');
    expect([sorted.hazards(), sorted.recommended()]).toEqual([[], ['sorted']]);

    const { visit, hazards } = await rehearse({
      transfers: (db, { from, to }) => move(db, from, to),
      itemFirst: (db) => bump(db, 5).then(() => touchChild(db).then(ignore)),
      childFirst: (db) => touchChild(db).then(() => bump(db, 6).then(ignore)),
    });
    await visit('transfers?from=1&to=2', 'transfers?from=4&to=3', 'itemFirst', 'childFirst');
    expect(hazards()).toEqual(['childFirst: lock-order', 'itemFirst: lock-order', 'transfers: lock-order']);
  });

  test('it tells rows apart by every column of a key, and sees the locks of inserts that ignore duplicates', async () => {
    await database.query('CREATE TABLE account (org int, no int, amount int, PRIMARY KEY (org, no))');
    await database.query('CREATE TABLE tag (org int, name varchar(9), PRIMARY KEY (org, name))');
    await database.query('INSERT INTO account VALUES (1, 8, 0), (1, 9, 0), (1, 10, 0)');
    const pay = (no) => `UPDATE account SET amount = amount + 1 WHERE org = 1 AND no = ${no}`;
    const tag = (name) =>
      kind === 'postgres'
        ? `INSERT INTO tag (org, name) VALUES (1, '${name}') ON CONFLICT DO NOTHING`
        : `INSERT IGNORE INTO tag (org, name) VALUES (1, '${name}')`;
    const each =
      (sqlOf) =>
      async (db, { keys }) => {
        for (const key of keys.split(',')) await db.sql(sqlOf(key));
      };
    const { visit, hazards } = await rehearse({ pays: each(pay), tags: each(tag) });
    await visit('pays?keys=8,9', 'pays?keys=9,10', 'tags?keys=a,b', 'tags?keys=c,d');
    expect(hazards()).toEqual([]);
    await visit('pays?keys=10,8', 'tags?keys=f,e');
    expect(hazards()).toEqual(['pays: lock-order', 'tags: lock-order']);
  });

  test('a listener runs inside its caller, and gains by itself if it writes twice after that', async () => {
    class Listeners {
      async awaited(db) {
        for (const id of [1, 2]) await db.insert(id);
      }
      async background(db, go) {
        await go;
        for (const id of [3, 4]) await db.insert(id);
      }
    }
    for (const name of ['awaited', 'background'])
      OnEvent(name)(Listeners.prototype, name, Object.getOwnPropertyDescriptor(Listeners.prototype, name));
    let go, finished;
    const routes = routesOf({
      waits: (db) => app.get(EventEmitter2).emitAsync('awaited', db).then(ignore),
      leaves: (db) =>
        void (finished = app.get(EventEmitter2).emitAsync('background', db, new Promise((done) => (go = done)))),
    });
    const { app, call, rehearsal } = await adopt(
      { rehearse: true, idleWarning: false },
      { imports: [EventEmitterModule.forRoot()], controllers: [routes], providers: [Listeners] },
    );
    for (const path of ['/waits', '/leaves']) await call(path);
    go();
    await finished;
    expect(rehearsal.recommended()).toEqual(['Listeners.background', 'Routes.waits']);
    expect(rehearsal.summary()).toMatch(/inside their callers.* \(1\):\n {2}Listeners.awaited/);
  });

  test('a child and then its parent is a hazard on MariaDB', async () => {
    await seed(2);
    const comment = (id, parent) => (db) =>
      db.sql(`INSERT INTO child (id, item_id) VALUES (${id}, 1)`).then(() => bump(db, parent).then(ignore));
    const { visit, hazards } = await rehearse({ parent: comment(1, 1), stranger: comment(2, 2) });
    await visit('parent', 'stranger');
    expect(hazards()).toEqual(kind === 'mariadb' ? ['parent: lock-order'] : []);
  });

  test('a second connection is a hazard only where it needs what the handler wrote', async () => {
    await seed(1);
    const pool = kind === 'postgres' ? new pg.Pool(poolOn(kind, database)) : mysql.createPool(poolOn(kind, database));
    const beside = (id, sql) => (db) => db.insert(id).then(() => pool.query(sql).then(ignore));
    const { visit, hazards, rehearsal } = await rehearse({
      unrelated: beside(2, 'INSERT INTO child (id, item_id) VALUES (2, 1)'),
      otherRow: beside(3, 'UPDATE item SET amount = 1 WHERE id = 1'),
      refers: beside(4, 'INSERT INTO child (id, item_id) VALUES (4, 4)'),
      sameRow: beside(5, 'UPDATE item SET amount = 1 WHERE id = 5'),
      lists: beside(6, 'SELECT id FROM item'),
    });
    await visit('unrelated', 'otherRow', 'refers', 'sameRow', 'lists').finally(() => pool.end());
    expect(rehearsal.findings().map(({ kind }) => kind)).toEqual(Array(5).fill('second-connection'));
    expect(hazards()).toEqual(['lists', 'refers', 'sameRow'].map((name) => `${name}: second-connection`));
  });

  test("it finds a transaction of the application's own that would lose its meaning", async () => {
    const strictly = (db, work) => db.transaction((tx) => work(tx).then(ignore), { isolation: 'SERIALIZABLE' });
    const twoReads = (db) => db.transaction((tx) => amountOf(tx, 1).then(() => amountOf(tx, 1)));
    const { visit, hazards } = await rehearse({
      first: (db) => strictly(db, (tx) => tx.insert(1)),
      afterWrite: (db) => db.insert(2).then(() => strictly(db, (tx) => tx.insert(3))),
      goesOn: (db) => strictly(db, (tx) => tx.insert(4)).then(() => amountOf(db, 4)),
      readsFirst: (db) => strictly(db, (tx) => amountOf(tx, 1)).then(() => db.insert(5).then(ignore)),
      snapshot: (db) => db.insert(6).then(() => twoReads(db)),
    });
    await visit('first', 'afterWrite', 'goesOn', 'readsFirst', 'snapshot');
    expect(hazards()).toEqual([
      'afterWrite: stricter-isolation',
      'goesOn: own-transaction',
      ...(kind === 'mariadb' ? ['snapshot: own-transaction'] : []),
    ]);
  });

  test('it says nothing of work that has taken its advice', async () => {
    const { app, call, rehearsal } = await rehearse({
      async kept(db) {
        await app.get(Transactions).run({ propagation: Propagation.REQUIRES_NEW }, () => db.insert(1));
        await app.get(Transactions).run({ propagation: Propagation.NOT_SUPPORTED }, () => db.insert(2));
        app.get(Transactions).detach(() =>
          sleep(20)
            .then(() => db.insert(3))
            .catch(ignore),
        );
        fail();
      },
    });
    await call('/kept');
    await until(async () => (await ids()).length === 3);
    expect(rehearsal.findings()).toEqual([]);
  });
});
