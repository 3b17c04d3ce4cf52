import { ExecutionError } from '../../common/src/index.js';
import { defineHidden, nestedOptions, STAND_IN, type StandInPool } from '../../transactions/src/drivers/index.js';
import { type TransactionOptions, UnsupportedOperationError } from '../../transactions/src/index.js';
import type { Config, Database, PreparedQuery, Session, Work } from './internals.js';

const NAME = "Drizzle's transaction()";

export function overriding<T extends object>(original: T, members: object): T {
  return Object.assign(Object.create(original), members);
}

/** The form of the pool that a session talks to. */
export function clientOf(pool: StandInPool & { promise?(): unknown }): unknown {
  return pool.promise?.() ?? pool;
}

/** Changes a session, and with it every session that `overriding` derives from it. */
export function adaptSession(root: Session, pool: StandInPool): void {
  const { prepareQuery } = root;
  // Drizzle's own method, on a client that sends nothing, shows which class its transactions have.
  const silent = overriding(root, { client: { query: async () => [{}] }, logger: { logQuery() {} } });
  let model: Database | undefined;
  const modelled = root.transaction.call(silent, (transaction) => void (model = transaction));

  async function runBlock(caller: Session, depth: number, work: Work, config?: Config): Promise<unknown> {
    if (!model) await modelled;
    const { constructor, schema, mode } = model as Database;
    const { view } = Reflect.get(caller.client as object, STAND_IN) as StandInPool;
    return await view.run(optionsOf(config), NAME, () => {
      const session = overriding(root, { client: clientOf(pool.over(view.engine.pinned())) });
      const transaction: Database = Reflect.construct(constructor, [root.dialect, session, schema, depth, mode]);
      transaction.transaction = (inner, innerConfig) => runBlock(session, depth + 1, inner, innerConfig);
      return work(transaction);
    });
  }

  defineHidden(root, {
    transaction(this: Session, work: Work, config?: Config) {
      return runBlock(this, 0, work, config);
    },
    prepareQuery(this: Session, ...args: unknown[]) {
      const query = prepareQuery.apply(this, args);
      query.queryWithCache = queryWithOwnErrors;
      return query;
    },
  });
}

function optionsOf(config: Config = {}): TransactionOptions {
  const early = (['deferrable', 'withConsistentSnapshot'] as const).find((key) => config[key]);
  if (early) {
    throw new UnsupportedOperationError(
      `${NAME} cannot have the option ${early}: it may be a savepoint, and it begins with its first statement.\n` +
        'Remove the option, or run this transaction on a Drizzle with a pool of its own.',
    );
  }
  return nestedOptions(NAME, config.isolationLevel, config.accessMode === 'read only');
}

/** Drizzle wraps every failure of a statement, and a filter would then miss the errors of this package. */
function queryWithOwnErrors(this: PreparedQuery, ...args: unknown[]): Promise<unknown> {
  return (Object.getPrototypeOf(this) as PreparedQuery).queryWithCache.apply(this, args).catch(unwrap);
}

function unwrap(error: Error): never {
  throw error?.cause instanceof ExecutionError && 'params' in error ? error.cause : error;
}
