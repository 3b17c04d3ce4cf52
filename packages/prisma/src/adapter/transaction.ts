import { ManualBlocks, type View } from '../../../transactions/src/drivers/index.js';
import { mayWrite } from '../../../transactions/src/extension.js';
import type { DriverAdapter, DriverTransaction } from '../internals.js';

/**
 * The scopes of the blocks that wait for Prisma to start their interactive transaction, each with what to call if
 * Prisma rolls it back.
 */
export type Claims = WeakMap<object, () => void>;

const NAME = 'a write of Prisma with several statements';

/**
 * Answers Prisma's wish for a transaction. An interactive one already has its block. Any other is for statements that
 * stand or fall together, which is no reason to allow a write where a single one would be refused.
 */
export async function startTransaction(adapter: DriverAdapter, view: View, claims: Claims): Promise<DriverTransaction> {
  const { context } = view;
  const claim = context.scope && claims.get(context.scope);
  if (claim) {
    claims.delete(context.scope as object);
    return transactionOn(adapter, { rollback: async () => claim() });
  }
  // Prisma also puts some batches of reads in a transaction.
  if (!context.scope && !mayWrite(context)) return transactionOn(adapter, {});
  const blocks = new ManualBlocks(view, NAME);
  await blocks.beginAtomic();
  // A block that shares the scope of its caller can be undone only with all of that scope.
  return transactionOn(adapter, stepsIn(blocks, adapter, blocks.view.context.scope === context.scope));
}

function stepsIn(blocks: ManualBlocks, adapter: DriverAdapter, isJoined: boolean): Partial<DriverTransaction> {
  let failure: unknown;
  let hasChanged = false;

  async function send<T>(statement: () => Promise<T>, changes: (result: T) => boolean): Promise<T> {
    try {
      const result = await blocks.enter(statement);
      hasChanged ||= changes(result);
      return result;
    } catch (error) {
      failure ??= error;
      throw error;
    }
  }

  return {
    // Prisma asks for the rows of a write with RETURNING. On MySQL, an INSERT has an id in their place.
    queryRaw: (query) =>
      send(
        () => adapter.queryRaw(query),
        ({ rows }) => !/^\s*SELECT\b/.test(query.sql) && (adapter.provider === 'mysql' || rows.length > 0),
      ),
    executeRaw: (query) =>
      send(
        () => adapter.executeRaw(query),
        (count) => count > 0,
      ),
    commit: () => blocks.commit(),
    rollback() {
      // There is nothing to undo, as after an update that found no row.
      if (isJoined && failure === undefined && !hasChanged) return blocks.commit();
      return blocks.rollback(failure ?? new Error('Prisma gave up half-way, as when a record to connect is missing.'));
    },
  };
}

function transactionOn(adapter: DriverAdapter, steps: Partial<DriverTransaction>): DriverTransaction {
  return {
    provider: adapter.provider,
    adapterName: adapter.adapterName,
    options: { usePhantomQuery: true },
    queryRaw: (query) => adapter.queryRaw(query),
    executeRaw: (query) => adapter.executeRaw(query),
    commit: leftToTheBlock,
    rollback: leftToTheBlock,
    createSavepoint: leftToTheBlock,
    releaseSavepoint: leftToTheBlock,
    rollbackToSavepoint: leftToTheBlock,
    ...steps,
  };
}

async function leftToTheBlock(): Promise<void> {}
