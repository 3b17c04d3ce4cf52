import { InvalidUsageError } from '../../../common/src/index.js';
import type { IsolationLevel } from '../options/transaction-options.interface.js';
import { enterContext, type TransactionContext } from '../propagation/context.js';
import type { OwnTransactionOptions } from '../propagation/blocks/own-options.js';
import type { View } from './view.js';

interface OpenBlock {
  /** Absent for a transaction. */
  readonly savepoint: string | undefined;
  readonly context: TransactionContext;
  readonly view: View;
  keep(): Promise<void>;
  undo(reason: unknown): Promise<void>;
}

/** Calls `work` in a block on `view`, and settles as that block does. */
type Start = (view: View, work: () => Promise<void>) => Promise<void>;

/**
 * The transactions and savepoints of code that calls `commit()` and `rollback()` in place of passing a callback. Each is
 * a block whose work is to wait until it is told how to end. The caller makes one call at a time.
 */
export class ManualBlocks {
  readonly #open: OpenBlock[] = [];

  /** `name` is what errors call the blocks. */
  constructor(
    private readonly around: View | (() => View),
    private readonly name: string,
  ) {}

  /** Where the outermost block begins. */
  get base(): View {
    return typeof this.around === 'function' ? this.around() : this.around;
  }

  /** Where statements go now. While a block is open it stays with the innermost, whoever calls it. */
  get view(): View {
    return this.#open.at(-1)?.view ?? this.base;
  }

  /** How many transactions and savepoints are open. */
  get depth(): number {
    return this.#open.length;
  }

  has(savepoint: string): boolean {
    return this.#open.some((block) => block.savepoint === savepoint);
  }

  /** Calls `work` as a part of the innermost block itself, even from elsewhere in the same transaction. */
  enter<T>(work: () => T): T {
    return enterContext(this.#open.at(-1)?.context ?? this.base.context, work);
  }

  /** Begins an application's own transaction, inside any that is open. */
  begin(options?: OwnTransactionOptions): Promise<void> {
    return this.#hold((view, work) => view.transaction({ ...options, once: true }, this.name, work));
  }

  /** Keeps the turn, with no savepoint. */
  beginExclusive(): Promise<void> {
    return this.#hold((view, work) => view.exclusive(this.name, work));
  }

  /** Begins what a library takes for a transaction, and is only one call of several statements. */
  beginAtomic(): Promise<void> {
    return this.#hold((view, work) => view.atomic(this.name, work));
  }

  savepoint(name: string, isolation?: IsolationLevel): Promise<void> {
    const options = { propagation: 'NESTED', isolation, commitOn: [], retry: { attempts: 1 } } as const;
    return this.#hold((view, work) => view.run(options, this.name, work), name);
  }

  /** Ends the innermost transaction with its savepoints. Rejects unless their work is kept. */
  commit(): Promise<void> {
    return this.release(undefined);
  }

  /** Undoes the innermost transaction with its savepoints. */
  async rollback(reason: unknown = this.#told()): Promise<void> {
    for (const block of this.#takeFrom(undefined)) await block.undo(reason);
  }

  /** Keeps the work of a savepoint, and that of the later ones. */
  async release(savepoint: string | undefined): Promise<void> {
    const blocks = this.#takeFrom(savepoint);
    try {
      for (const block of blocks) await block.keep();
    } catch (error) {
      for (const block of blocks) await block.undo(error);
      throw error;
    }
  }

  /** As in SQL, the savepoint stays. */
  async rollbackTo(savepoint: string): Promise<void> {
    const reason = this.#told();
    for (const block of this.#takeFrom(savepoint)) await block.undo(reason);
    await this.savepoint(savepoint);
  }

  #told(): Error {
    return new Error(`${this.name} was told to roll back.`);
  }

  /** Resolves once the block has been entered. */
  #hold(start: Start, savepoint?: string): Promise<void> {
    const { view } = this;
    const { engine } = view;
    return new Promise((entered, refused) => {
      const waitForEnd = (): Promise<void> =>
        new Promise((finish, fail) => {
          this.#open.push({
            savepoint,
            context: engine.context,
            view: engine.pinned(),
            keep: () => (finish(), ended),
            undo: (reason) => (fail(reason), ended.catch(() => {})),
          });
          entered();
        });
      const ended = start(view, waitForEnd);
      ended.catch(refused);
    });
  }

  /** The innermost comes first. */
  #takeFrom(savepoint: string | undefined): OpenBlock[] {
    const index = this.#open.findLastIndex((block) => block.savepoint === savepoint);
    if (index < 0 && savepoint !== undefined) {
      throw new InvalidUsageError(`${this.name} has no savepoint "${savepoint}".\nSet it with savepoint() first.`);
    }
    return this.#open.splice(Math.max(index, 0)).reverse();
  }
}
