import { describe, expect, test } from '@jest/globals';
import { DataSource, QueryFailedError } from 'typeorm';
import { BetterSqlite3QueryRunner } from 'typeorm/driver/better-sqlite3/BetterSqlite3QueryRunner.js';
import { standalone } from '../support/app.js';
import { deferred, sleep, until } from '../support/timing.js';
import { fail, failureOf, loggerOf, Member, Memo, onEachDatabase } from './support.js';

const EVENTS = ['Query', 'Insert', 'Update', 'Remove', 'TransactionCommit', 'TransactionRollback']
  .flatMap((name) => [`before${name}`, `after${name}`])
  .concat('afterTransactionStart');

// In TypeORM 0.3.20 that runner has no query events. This is read before an application wraps the method.
const SQLITE_HAS_QUERY_EVENTS = String(BetterSqlite3QueryRunner.prototype.query).includes('AfterQuery');

const spelled = (sql) => sql?.replace(/^(?:START|BEGIN) TRANSACTION$/, 'BEGIN');

/** Each is the body of a transaction. What it gives or throws is one more observation. */
const WORK = {
  'saves, an update and a removal': async (manager) => {
    await manager.save(Member, { id: 1 });
    await manager.save(Member, { id: 1, score: 2 });
    await manager.update(Member, 1, { score: 3 });
    await manager.save(Memo, { id: 1, member: { id: 1 } });
    return manager.remove(manager.create(Memo, { id: 1 }));
  },
  'a save and then an error': (manager) => manager.save(Member, { id: 1 }).then(fail),
  'a statement that fails': async (manager) => {
    await manager.insert(Member, { id: 1 });
    await manager.insert(Member, { id: 1 });
  },
  'saves with and without data': async (manager) => {
    await manager.insert(Member, { id: 9 });
    manager.queryRunner.data.by = 'the transaction';
    await manager.save(Member, { id: 1 }, { data: { by: 'ann' } });
    await manager.save(Member, { id: 2 });
    await manager.remove(manager.create(Member, { id: 1 }), { data: { by: 'bob' } });
  },
  'lazy relations of loaded and of created entities': async (manager) => {
    await manager.insert(Member, { id: 1 });
    await manager.insert(Memo, { id: 1, member: { id: 1 } });
    return [await (await manager.findOneBy(Member, { id: 1 })).memos, await manager.create(Member, { id: 1 }).memos];
  },
  'raw results': async (manager) => [
    await manager.query('INSERT INTO member (id) VALUES (1)').then((result) => typeof result),
    (await manager.queryRunner.query('UPDATE member SET score = 1', [], true)).affected,
    await manager.query('SELECT score FROM member'),
  ],
};

onEachDatabase(({ kind, root, start, ids, empty }) => {
  const hasQueryEvents = kind !== 'sqlite' || SQLITE_HAS_QUERY_EVENTS;
  const withQueryEvents = hasQueryEvents ? test : test.skip;

  async function observe(open, work, subscriber = {}) {
    const seen = [];
    const runners = new Set();
    let isWatching = false;
    function note(what, sql, runner, ...more) {
      if (!isWatching) return;
      // On SQLite the logger gets an object that inherits from the runner.
      runners.add(Object.hasOwn(runner, 'getStmt') ? Object.getPrototypeOf(runner) : runner);
      seen.push([what, spelled(sql), runner?.data.by, ...more]);
    }
    const { dataSource, run } = await open({ logger: loggerOf(note) });
    const notes = EVENTS.filter((name) => hasQueryEvents || !name.endsWith('Query')).map((name) => [
      name,
      ({ query, queryRunner, success, entity }) => note(name, query, queryRunner, success, entity?.id),
    ]);
    dataSource.subscribers.push(Object.fromEntries(notes), subscriber);
    isWatching = true;
    const outcome = await run(work).catch((error) => [error.constructor.name, error.message, error.query]);
    const observed = { seen, outcome, runners: runners.size, rows: [await ids(), await ids('memo')] };
    await empty();
    return observed;
  }

  async function stock(options) {
    const dataSource = (await standalone({ imports: [root(options)] })).app.get(DataSource);
    return { dataSource, run: (work) => dataSource.transaction(work) };
  }

  const OURS = {
    'the injected manager': async (options) => {
      const { dataSource, tx, manager } = await start({ begin: 'first-statement' }, options);
      return { dataSource, run: (work) => tx.run(() => work(manager)) };
    },
    'a joined dataSource.transaction()': async (options) => {
      const { dataSource } = await start({ begin: 'first-statement', joinDataSource: true }, options);
      return { dataSource, run: (work) => dataSource.transaction(work) };
    },
  };

  describe.each(Object.keys(OURS))('%s', (way) => {
    test.each(Object.keys(WORK))('shows the logger and subscribers what stock does for %s', async (name) => {
      const expected = await observe(stock, WORK[name]);
      expect(expected.seen.length).toBeGreaterThan(hasQueryEvents ? 8 : 4);
      expect(await observe(OURS[way], WORK[name])).toEqual(expected);
    });

    withQueryEvents.each([
      ['commits', () => {}, [[1], [7]]],
      ['rolls back', fail, [[], []]],
    ])('lets an afterQuery subscriber save in a transaction that %s', async (_, end, rows) => {
      const subscriber = {
        afterQuery: ({ query, manager }) => /^INSERT INTO .member/.test(query) && manager.save(Memo, { id: 7 }),
      };
      const work = async (manager) => {
        await manager.insert(Member, { id: 1 });
        // TypeORM 0.3 does not wait for this subscriber on every database.
        await until(() => manager.existsBy(Memo, { id: 7 }), 2000);
        end();
      };
      expect((await observe(stock, work, subscriber)).rows).toEqual(rows);
      expect((await observe(OURS[way], work, subscriber)).rows).toEqual(rows);
    });
  });

  test('parallel saves each show their own data, and leave none behind', async () => {
    const logged = [];
    const logger = loggerOf((_, sql, runner) => /^INSERT/.test(sql) && logged.push(runner.data.by));
    const { tx, members, dataSource } = await start({}, { logger });
    const seen = {};
    dataSource.subscribers.push({ afterInsert: ({ entity, queryRunner }) => (seen[entity.id] = queryRunner.data.by) });
    await tx.run(async () => {
      await Promise.all(['ann', 'bob'].map((by, id) => members.save({ id }, { data: { by } })));
      await members.save({ id: 2 });
    });
    expect(seen).toEqual({ 0: 'ann', 1: 'bob', 2: undefined });
    expect(logged.sort()).toEqual(['ann', 'bob', undefined]);
  });

  test('a save that is a transaction of its own shows its data to the subscriber of the commit', async () => {
    const { members, dataSource } = await start({ outside: 'allow' });
    const seen = [];
    dataSource.subscribers.push({ afterTransactionCommit: ({ queryRunner }) => seen.push(queryRunner.data.by) });
    await members.save({ id: 1 }, { data: { by: 'ann' } });
    await members.save({ id: 2 });
    expect(seen).toEqual(['ann', undefined]);
  });

  test.each([
    ['reads', ({ manager }) => manager.count(Member), []],
    ['writes', ({ manager }) => manager.insert(Memo, { id: 1 }), [1]],
    ['saves', ({ manager }) => manager.save(Memo, { id: 1 }), [1]],
  ])('an afterTransactionCommit subscriber that %s is called once', async (_, act, memos) => {
    const { tx, members, dataSource, logs } = await start();
    let calls = 0;
    dataSource.subscribers.push({ afterTransactionCommit: (event) => ++calls < 5 && act(event) });
    await tx.run(() => members.insert({ id: 1 }));
    expect([calls, await ids('memo'), logs.errors]).toEqual([1, memos, []]);
  });

  withQueryEvents('a subscriber that records every statement, COMMIT too, comes to an end', async () => {
    const { tx, members, memos, dataSource } = await start();
    const recorded = [];
    dataSource.subscribers.push({
      afterQuery: ({ query }) =>
        !/memo|^SELECT/.test(query) && recorded.length < 9 && memos.insert({ id: recorded.push(query.split(' ')[0]) }),
    });
    await tx.run(() => members.insert({ id: 1 }));
    expect(recorded).toEqual([kind === 'mariadb' ? 'START' : 'BEGIN', 'INSERT', 'COMMIT']);
    expect(await ids('memo')).toEqual([1, 2, 3]);
  });

  test.each(['beforeQuery', 'afterInsert', 'afterTransactionStart', 'beforeTransactionCommit'])(
    "an error of %s that looks like a server's reaches the caller as it is",
    async (event) => {
      const { tx, members, dataSource } = await start();
      const error = Object.assign(new Error('Forbidden'), { severity: 'high', code: 403 });
      dataSource.subscribers.push({ [event]: () => Promise.reject(error) });
      expect(await failureOf(tx.run(() => members.insert({ id: 1 })))).toBe(error);
      expect(await ids()).toEqual([]);
    },
  );

  test('a statement that nobody awaits is stored, though a subscriber delays it', async () => {
    const { tx, members, manager, dataSource } = await start();
    const delay = () => new Promise((resolve) => setTimeout(resolve, 20));
    dataSource.subscribers.push({ beforeQuery: delay, beforeInsert: delay });
    await tx.run(() => void manager.query('INSERT INTO member (id) VALUES (1)'));
    await tx.run(() => void members.insert({ id: 2 }));
    expect(await ids()).toEqual([1, 2]);
  });

  test("a failed statement's stack reaches the code that sent it", async () => {
    const { tx, manager } = await start();
    async function chargeTheCustomer() {
      await manager.query('INSERT INTO member (id) VALUES (1), (1)');
    }
    const error = await failureOf(tx.run(chargeTheCustomer));
    expect(error).toBeInstanceOf(QueryFailedError);
    expect(error.stack).toContain('chargeTheCustomer');
  });

  test('a subscriber saves inside an insert that nobody awaits', async () => {
    const { tx, members, dataSource } = await start();
    dataSource.subscribers.push({
      listenTo: () => Member,
      beforeInsert: async ({ manager }) => sleep(10).then(() => manager.save(Memo, { id: 1 })),
      afterInsert: ({ manager }) => manager.save(Memo, { id: 2 }),
    });
    await tx.run(() => void members.insert({ id: 1 }));
    expect([await ids(), await ids('memo')]).toEqual([[1], [1, 2]]);
  });

  test('a subscriber keeps its state from the start of the transaction to its end, and can tell that end', async () => {
    const { tx, members, dataSource } = await start();
    const published = [];
    dataSource.subscribers.push({
      afterTransactionStart: ({ queryRunner }) => void (queryRunner.data.events = []),
      beforeInsert: ({ queryRunner, entity }) => void queryRunner.data.events.push(entity.id),
      afterTransactionCommit: ({ queryRunner: { isTransactionActive, data } }) =>
        isTransactionActive || published.push(...data.events),
    });
    await tx.run(() =>
      members.insert({ id: 1 }).then(() => members.manager.transaction((inner) => inner.save(Member, { id: 2 }))),
    );
    expect(published).toEqual([1, 2]);
  });

  test('count, existsBy and findOne with a relation are reads', async () => {
    const { tx, members } = await start();
    const reads = () =>
      Promise.all([
        members.count(),
        members.existsBy({ id: 1 }),
        members.findOne({ where: { id: 1 }, relations: { memos: true } }),
      ]);
    expect(await reads()).toEqual([0, false, null]);
    const [hasRead, resume] = [deferred(), deferred()];
    // The commit would wait for a block that had written.
    await tx.run(
      () => (
        void tx.run(() =>
          reads()
            .then(hasRead.resolve)
            .then(() => resume.promise),
        ),
        hasRead.promise
      ),
    );
    resume.resolve();
  });

  if (kind === 'sqlite') return;

  test("a query in the client's own form joins the transaction", async () => {
    const { tx, dataSource } = await start({ joinDataSource: true });
    const form = (sql) => (kind === 'postgres' ? { text: sql } : { sql });
    const run = tx.run(async () => {
      await dataSource.query(form('INSERT INTO member (id) VALUES (1)'));
      expect(await dataSource.query(form('SELECT id FROM member'))).toEqual([{ id: 1 }]);
      await dataSource.query(form('COMMIT'));
    });
    expect([(await failureOf(run)).code, await ids()]).toEqual(['UNSUPPORTED_OPERATION', []]);
  });

  if (kind !== 'postgres') return;

  test("manager.transaction('SERIALIZABLE') as the first act raises the level", async () => {
    const { tx, manager } = await start();
    const level = (inner) => inner.query('SHOW transaction_isolation');
    expect(await tx.run(() => manager.transaction('SERIALIZABLE', level))).toEqual([
      { transaction_isolation: 'serializable' },
    ]);
  });

  test('a slow or failed COMMIT is logged', async () => {
    const seen = [];
    const logger = loggerOf((what, sql) => sql === 'COMMIT' && seen.push(what));
    const { tx, manager } = await start({}, { logger, maxQueryExecutionTime: 20 });
    const commitRuns = (body) =>
      tx.run(() =>
        manager.query(`
          CREATE TEMP TABLE late (id int) ON COMMIT DROP;
          CREATE OR REPLACE FUNCTION at_commit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN ${body}; RETURN NULL; END';
          CREATE CONSTRAINT TRIGGER late AFTER INSERT ON late INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION at_commit();
          INSERT INTO late VALUES (1)`),
      );
    seen.length = 0;
    await commitRuns('PERFORM pg_sleep(0.05)');
    expect(await failureOf(commitRuns('PERFORM 1 / 0'))).toBeInstanceOf(QueryFailedError);
    expect(seen).toEqual(['query', 'slow', 'query', 'error']);
  });

  test.each([
    ['afterInsert', false],
    ['afterLoad', false],
    ['afterQuery', false],
    ['afterTransactionStart', true],
    ['afterTransactionCommit', false],
  ])('with a subscriber to %s, a read begins the transaction: %s', async (event, begins) => {
    const { tx, members, dataSource } = await start();
    dataSource.subscribers.push({ [event]() {} });
    const { master } = dataSource.driver;
    const held = await tx.run(() => members.find().then(() => master.totalCount - master.idleCount));
    expect(held).toBe(begins ? 1 : 0);
  });
});
