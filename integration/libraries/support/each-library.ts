import { beforeAll, describe } from '@jest/globals';
import { Transactions } from 'nest-execution/transactions';
import { standalone } from '../../support/app.js';
import { SERVERS } from '../../transactions/support/backends.js';
import { poolRoot, POOLS } from '../../transactions/support/drivers.js';
import { LIBRARIES } from '../../transactions/support/libraries.js';

/** The token of the library's client. */
export class Client {}

/** Declares `suite` once for each server, on a database of its own. */
export function onEachServer(suite, kinds = ['postgres', 'mariadb']) {
  for (const kind of kinds) {
    const { title, create, skipped } = SERVERS[kind];
    if (skipped) {
      describe.skip(`on ${title} (skipped: ${skipped})`, () => suite({ kind, database: { query() {} } }));
    } else {
      describe(`on ${title}`, () => suite({ kind, database: create() }));
    }
  }
}

/** What the tests of one library on one server need. `library` is filled before the first of them. */
export function withLibrary(name, { kind, database }) {
  const library = {};
  beforeAll(async () => void Object.assign(library, await LIBRARIES[name](kind)), 120_000);

  const Pool = POOLS[kind].TransactionalPool;
  const moduleFor = (
    { make = (pool) => library.transactional(library.create(pool)), ...options } = {},
    extra = {},
  ) => ({
    ...extra,
    imports: [poolRoot(kind, database, options), ...(extra.imports ?? [])],
    providers: [{ provide: Client, inject: [Pool], useFactory: make }, ...(extra.providers ?? [])],
  });
  async function start(options, extra) {
    const { app, logs } = await standalone(moduleFor(options, extra));
    const db = app.get(Client);
    return { app, logs, db, pool: app.get(Pool), tx: app.get(Transactions), ...library.use(db) };
  }
  return { name, kind, database, ids: database.ids, library, moduleFor, start };
}

/** Declares `suite` once for each library and server. */
export function onEachLibrary(suite, kinds) {
  onEachServer((server) => {
    describe.each(Object.keys(LIBRARIES))('%s', (name) => suite(withLibrary(name, server)));
  }, kinds);
}

/** Runs each task after the one before, in the async context of whoever came first, as a shared queue does. */
export function sharedQueue() {
  const tasks = [];
  return {
    add: (task) => new Promise((resolve, reject) => tasks.push(() => (async () => task())().then(resolve, reject))),
    get size() {
      return tasks.length;
    },
    async drain() {
      for (const task of tasks.splice(0)) await task();
    },
  };
}
