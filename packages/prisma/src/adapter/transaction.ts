import { type HeldBlock, holdBlock, type View } from '../../../transactions/src/drivers/index.js';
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
    return transactionOn(adapter, undefined, claim);
  }
  // Prisma also puts some batches of reads in a transaction.
  if (!context.scope && !mayWrite(context)) return transactionOn(adapter, undefined);
  return transactionOn(adapter, await holdBlock(view, (work) => view.atomic(NAME, work)));
}

function transactionOn(
  adapter: DriverAdapter,
  block: HeldBlock | undefined,
  onRollback?: () => void,
): DriverTransaction {
  let failure: unknown;

  function send<T>(statement: () => Promise<T>): Promise<T> {
    if (!block) return statement();
    return block.enter(statement).catch((error: unknown) => {
      failure ??= error;
      throw error;
    });
  }

  async function leftToTheBlock(): Promise<void> {}

  return {
    provider: adapter.provider,
    adapterName: adapter.adapterName,
    options: { usePhantomQuery: true },
    queryRaw: (query) => send(() => adapter.queryRaw(query)),
    executeRaw: (query) => send(() => adapter.executeRaw(query)),
    commit: async () => block?.commit(),
    async rollback() {
      onRollback?.();
      await block?.rollback(failure ?? new Error('Prisma gave up half-way, as when a record to connect is missing.'));
    },
    createSavepoint: leftToTheBlock,
    releaseSavepoint: leftToTheBlock,
    rollbackToSavepoint: leftToTheBlock,
  };
}
