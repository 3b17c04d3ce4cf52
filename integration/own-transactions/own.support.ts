import { getTransactionalEntityManagerToken } from 'nest-execution/typeorm';
import { onEachBackend } from '../transactions/support/backends.js';
import { POOLS } from '../transactions/support/drivers.js';
import { LIBRARIES } from '../transactions/support/libraries.js';

/** A transaction as plain pg and mysql2 code makes one. */
async function byHand(client, rowsOf, work, { isolation, readOnly } = {}) {
  try {
    await client.query(
      `START TRANSACTION${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    );
    const result = await work(async (text, values) => rowsOf(await client.query(text, values)));
    await client.query('COMMIT');
    return result;
  } catch (error) {
    await client.query('ROLLBACK');
    throw error;
  } finally {
    client.release();
  }
}

async function ownTransactionOf(app, { kind, name, isTypeOrm, isLibrary }) {
  if (isTypeOrm) {
    return (work, { isolation, readOnly } = {}) =>
      app.get(getTransactionalEntityManagerToken()).transaction(...(isolation ? [isolation] : []), async (manager) => {
        if (readOnly) await manager.query('SET TRANSACTION READ ONLY');
        return work((text, values) => manager.query(text, values));
      });
  }
  const pool = app.get(POOLS[kind].TransactionalPool);
  if (!isLibrary) {
    return kind === 'postgres'
      ? async (...args) => byHand(await pool.connect(), ({ rows }) => rows, ...args)
      : async (...args) => byHand(await pool.promise().getConnection(), ([rows]) => rows, ...args);
  }
  const { create, transactional, use } = await LIBRARIES[name](kind);
  const { transaction } = use(transactional(create(pool)));
  return (work, options) =>
    transaction(async ({ sql }) => {
      // Prisma has no option for it.
      if (options?.readOnly && name === 'Prisma') await sql('SET TRANSACTION READ ONLY');
      return work(sql);
    }, options);
}

/** Like `onEachBackend`. Its `start` also gives `own(work, options)`, the application's own transaction on that backend. */
export function withOwnTransactions(suite, only) {
  onEachBackend((backend) => {
    async function start(...args) {
      const started = await backend.start(...args);
      return { ...started, own: await ownTransactionOf(started.app, backend) };
    }
    suite({ ...backend, start });
  }, only);
}

export const onPostgres = ({ kind }) => kind === 'postgres';
export const onServers = ({ kind }) => kind !== 'sqlite';

/** The server's words, in whatever error a library has put them. */
export function messageOf(error) {
  return `${error.message} ${error.cause ? messageOf(error.cause) : ''}`;
}
