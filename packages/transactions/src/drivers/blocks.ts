import type { Engine } from '../propagation/engine.js';
import type { EngineView } from '../propagation/engine-view.js';
import { enterContext } from '../propagation/context.js';
import { checkTransactionOptions } from '../options/check-options.js';
import type { TransactionOptions } from '../options/transaction-options.interface.js';

/** A view of an engine. */
export type View = EngineView<Engine>;

/** For a block whose body is the caller's own code, which cannot be run again. */
export const NO_RETRY = { retry: { attempts: 1 } };

/** The options of the NESTED block that stands for a library's transaction. The level may be spelled in any case. */
export function nestedOptions(name: string, level: string | undefined, readOnly?: boolean): TransactionOptions {
  const isolation = typeof level === 'string' ? level.replace(/(?<=[a-z])(?=[A-Z])/, ' ').toUpperCase() : level;
  const options = { propagation: 'NESTED', isolation: isolation ?? undefined, readOnly, commitOn: [] };
  checkTransactionOptions(name, options);
  return options;
}

/** A block that ends when it is told to, for a library that has `commit()` and `rollback()` in place of a callback. */
export interface HeldBlock {
  /** Stays in the block, whoever calls it. */
  readonly view: View;
  /** Calls `work` as a part of the block itself, even from elsewhere in the same transaction. */
  enter<T>(work: () => T): T;
  /** Rejects unless the work of the block is kept. */
  commit(): Promise<void>;
  rollback(reason: unknown): Promise<void>;
}

/** Resolves once `run` has entered the work that it is given. */
export function holdBlock(view: View, run: (work: () => Promise<void>) => Promise<void>): Promise<HeldBlock> {
  return new Promise((entered, refused) => {
    const ended: Promise<void> = run(
      () =>
        new Promise((finish, fail) => {
          const { context } = view.engine;
          entered({
            enter: (work) => enterContext(context, work),
            view: view.engine.pinned(),
            commit: () => (finish(), ended),
            rollback: (reason) => (fail(reason), ended.catch(() => {})),
          });
        }),
    );
    ended.catch(refused);
  });
}
