import { inSavepoint } from '../../transactions/src/drivers/in-savepoint.js';
import { defineHidden, STAND_IN, type StandInPool, type View } from '../../transactions/src/drivers/index.js';
import type { OwnTransactionOptions } from '../../transactions/src/extension.js';
import type { Config, Database, Session, Work } from './internals.js';
import { withOwnErrors } from './own-errors.js';

const NAME = "Drizzle's transaction()";

function overriding<T extends object>(original: T, members: object): T {
  return Object.assign(Object.create(original), members);
}

/** The members of `db` that decide where its statements go, for one that is like it but on `pool`. */
export function membersOn(db: Database, root: Session, pool: StandInPool & { promise?(): unknown }): object {
  const session = overriding(root, { client: pool.promise?.() ?? pool });
  const query: Database['query'] = {};
  for (const table in db.query) query[table] = overriding(db.query[table], { session });
  return { session, query, _: { ...db._, session } };
}

/** Changes a session, and with it every session that is derived from it. */
export function adaptSession(root: Session, pool: StandInPool): void {
  const { prepareQuery, transaction: stockTransaction } = root;
  // Drizzle's own method, on a client that sends nothing, gives a transaction object for the later ones to copy.
  const silent = overriding(root, { client: { query: async () => [{}] }, logger: { logQuery() {} } });
  let model: Database;
  const modelled = stockTransaction.call(silent, (transaction) => void (model = transaction));

  /** The transaction object of the block that is current. */
  function currentTransaction(nestedIndex: number): Database {
    const view = pool.view.engine.pinned();
    const transaction = (work: Work) => inSavepoint(view, NAME, () => work(currentTransaction(nestedIndex + 1)));
    const copy: Database = overriding(Object.getPrototypeOf(model), model);
    return Object.assign(copy, membersOn(model, root, pool.over(view)), { nestedIndex, transaction });
  }

  async function runTransaction(view: View, work: Work, config: Config): Promise<unknown> {
    if (!model) await modelled;
    const { snapshot } = config;
    return await view.transaction(optionsOf(config), NAME, () => {
      const transaction = currentTransaction(0);
      if (typeof snapshot !== 'string') return work(transaction);
      return transaction.setTransaction({ snapshot }).then(() => work(transaction));
    });
  }

  async function runAsStock(session: Session, work: Work, config?: Config): Promise<unknown> {
    // 0.45.0 borrows only from an instance of pg's own class, and would send BEGIN to the pool.
    if (pool.server === 'mysql' || 'relations' in session) return await stockTransaction.call(session, work, config);
    const client = await (session.client as { connect(): Promise<{ release(): void }> }).connect();
    return await stockTransaction.call(overriding(session, { client }), work, config).finally(() => client.release());
  }

  defineHidden(root, {
    transaction(this: Session, work: Work, config?: Config) {
      const { view, isStock } = Reflect.get(this.client as object, STAND_IN) as StandInPool;
      if (isStock) return view.enter(() => runAsStock(this, work, config));
      return runTransaction(view, work, config ?? {});
    },
    prepareQuery(this: Session, ...args: unknown[]) {
      return withOwnErrors(prepareQuery.apply(this, args));
    },
  });
}

function optionsOf({ isolationLevel, accessMode, deferrable, withConsistentSnapshot }: Config): OwnTransactionOptions {
  const readOnly = accessMode === 'read only';
  return { isolation: isolationLevel, readOnly, deferrable, consistentSnapshot: withConsistentSnapshot };
}
