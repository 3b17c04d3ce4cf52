// Runs a program on a client, and records what each step gave.
const THROWN = Object.assign(new Error('The program throws.'), { code: 'THROWN' });

const SQL = {
  postgres: {
    readSetting: "SELECT coalesce(current_setting('app.tenant', true), '') AS tenant, current_setting('role') AS role",
    set: (value) => `SELECT set_config('app.tenant', '${value}', false)`,
    lock: 'SELECT pg_advisory_lock(7)',
    unlock: 'SELECT pg_advisory_unlock(7) AS held',
    locks: `SELECT count(*)::int AS n FROM pg_locks JOIN pg_database d ON d.oid = database
      WHERE locktype = 'advisory' AND datname = current_database()`,
  },
  mariadb: {
    readSetting: "SELECT cast(coalesce(@tenant, '') AS char) AS tenant",
    set: (value) => `SET @tenant = '${value}'`,
    lock: 'SELECT get_lock(database(), 5)',
    unlock: 'SELECT release_lock(database()) AS held',
    locks: 'SELECT count(is_used_lock(database())) AS n',
  },
};

const done = () => 'done';
const readAll = (db) => db.sql('SELECT id, amount FROM item ORDER BY id');

const STEPS = {
  read: readAll,
  find: async (db, { id }) => (await db.find(id)) ?? 'none',
  insert: (db, { id }) => db.insert(id).then(done),
  update: (db, { id }) => db.sql(`UPDATE item SET amount = amount + 1 WHERE id = ${id}`).then(done),
  delete: (db, { id }) => db.sql(`DELETE FROM item WHERE id = ${id}`).then(done),
  'lock row': (db, { id }) => db.sql(`SELECT amount FROM item WHERE id = ${id} FOR UPDATE`),
  'bad query': (db) => db.sql('SELECT nothing FROM item'),
  'read setting': (db, _, { kind }) => db.sql(SQL[kind].readSetting),
  // Beside a transaction that is made by hand, it would only wait until its time is up.
  'read on the root client': (db, _, { root }) => (db.isByHand ? 'no such' : readAll(root)),
  // Someone else commits a change, and the program looks.
  async 'read news'(db, _, { database, readsLock }) {
    if (!readsLock) await database.query('UPDATE news SET n = n + 1');
    return await db.sql('SELECT n FROM news');
  },
  // The constraint of this table is deferred.
  tag: (db, { id }) => db.sql(`INSERT INTO tag VALUES (${id})`).then(done),
  'set local': (db, { value }) => db.sql(`SELECT set_config('app.tenant', '${value}', true)`).then(done),
  'set local role': (db) => db.sql('SET LOCAL ROLE pg_monitor').then(done),
  'lock for transaction': (db) => db.sql('SELECT pg_try_advisory_xact_lock(8) AS taken'),
  'temporary table': (db) => db.sql('CREATE TEMPORARY TABLE scratch (id int) ON COMMIT DROP').then(done),

  transaction: (db, step, world) => db.transaction((inner) => runBlock(inner, step, world), step),
  savepoint: (db, step, world) => (db.canNest ? db.transaction((inner) => runBlock(inner, step, world)) : 'no such'),
  borrow: (db, step, world) => (db.borrow ? db.borrow((client) => runSession(client, step, world)) : 'no such'),
};

async function runBlock(db, step, world) {
  await runSteps(db, step.steps, { ...world, inside: [...world.inside, step] }, (it) => it.caught || it.steps);
  if (step.throws) throw THROWN;
  return 'returned';
}

async function runSession(client, step, world) {
  const { set, lock, unlock } = SQL[world.kind];
  if (step.setting) await client.sql(set(step.setting));
  if (step.locks) await client.sql(lock);
  await runSteps(client, step.steps, { ...world, inside: [step] });
  if (step.setting) await client.sql(set(''));
  return step.locks ? await client.sql(unlock) : 'returned';
}

async function runSteps(db, steps, world, isCaught = () => true) {
  const { trace, inside } = world;
  for (const step of steps) {
    try {
      const gave = await STEPS[step.do](db, step, world);
      trace.push({ step, inside, gave: plain(gave) });
    } catch (error) {
      trace.push({ step, inside, failed: codeOf(error), message: error.message });
      if (!isCaught(step)) throw error;
    }
  }
}

const plain = (value) => JSON.parse(JSON.stringify(value, (_, it) => (typeof it === 'bigint' ? Number(it) : it)));

/** The server's code, wherever the library has put it, or else the error's own. */
function codeOf(error) {
  const adapted = (error.meta?.driverAdapterError ?? error).cause?.originalCode;
  return String(adapted ?? error.meta?.code ?? error.code ?? error.cause?.code ?? error.name);
}

export async function createTables({ kind, database }) {
  await database.query('CREATE TABLE news (n int)');
  await database.query('INSERT INTO news VALUES (0)');
  await database.query(
    `CREATE TABLE tag (id int ${kind === 'postgres' ? 'UNIQUE DEFERRABLE INITIALLY DEFERRED' : ''})`,
  );
  if (kind === 'postgres') await database.query('GRANT ALL ON item, news, tag TO pg_monitor');
}

const RESET = [
  'DELETE FROM item',
  'INSERT INTO item (id) VALUES (1), (2)',
  'DELETE FROM tag',
  'INSERT INTO tag VALUES (1)',
  'UPDATE news SET n = 0',
];

/**
 * The events of a program, in the order in which its steps ended, and then what the caller and the next request find.
 * `handle(work)` calls `work` with a client, and says whether it succeeded.
 */
export async function traceOf(program, handle, { kind, database }) {
  const reset = kind === 'postgres' ? [RESET.join(';')] : ['BEGIN', ...RESET, 'COMMIT'];
  for (const sql of reset) await database.query(sql);
  const trace = [];
  // At that level MySQL locks what it reads, and the other writer would wait for ever.
  const readsLock = kind === 'mariadb' && JSON.stringify(program).includes('SERIALIZABLE');
  const note = (name, gave) => trace.push({ step: { do: name }, inside: [], gave: plain(gave) });
  note(
    'reply',
    await handle((root) => runSteps(root, program, { kind, database, readsLock, root, trace, inside: [] })),
  );
  note('stored', [
    await database.query('SELECT * FROM item ORDER BY id'),
    await database.query('SELECT * FROM tag ORDER BY id'),
  ]);
  note('locks left', await database.query(SQL[kind].locks));
  await handle(async (db) => note('settings left', await db.sql(SQL[kind].readSetting)));
  return trace;
}
