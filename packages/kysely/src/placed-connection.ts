import type { DatabaseConnection, QueryResult } from 'kysely';
import { InvalidUsageError } from '../../common/src/index.js';
import { type HeldBlock, holdBlock, type View } from '../../transactions/src/drivers/index.js';
import type { TransactionOptions } from '../../transactions/src/index.js';

const NAME = "Kysely's startTransaction()";

/**
 * A connection whose statements go where a view says, and the blocks of a controlled transaction on it. It offers no way
 * to cancel a query: Kysely would name a session that may by then serve another request.
 */
export class PlacedConnection implements DatabaseConnection {
  readonly #blocks: { readonly savepoint: string | undefined; readonly block: HeldBlock }[] = [];

  constructor(
    private readonly connection: DatabaseConnection,
    private readonly base: View,
  ) {}

  get #view(): View {
    return this.#blocks.at(-1)?.block.view ?? this.base;
  }

  executeQuery<Row>(...args: Parameters<DatabaseConnection['executeQuery']>): Promise<QueryResult<Row>> {
    return this.#view.enter(() => this.connection.executeQuery<Row>(...args));
  }

  streamQuery<Row>(...args: Parameters<DatabaseConnection['streamQuery']>): AsyncIterableIterator<QueryResult<Row>> {
    const view = this.#view;
    const chunks = this.connection.streamQuery<Row>(...args);
    const placed: typeof chunks = {
      next: () => view.enter(() => chunks.next()),
      return: chunks.return?.bind(chunks),
      [Symbol.asyncIterator]: () => placed,
    };
    return placed;
  }

  /** Opens the transaction, or a savepoint in it. */
  async open(options: TransactionOptions, savepoint?: string): Promise<void> {
    const view = this.#view;
    this.#blocks.push({ savepoint, block: await holdBlock(view, (work) => view.run(options, NAME, work)) });
  }

  /** Keeps the work of a savepoint or of the transaction, with that of the savepoints in it. */
  async keep(savepoint?: string): Promise<void> {
    const blocks = this.#takeFrom(savepoint);
    try {
      for (const block of blocks) await block.commit();
    } catch (error) {
      for (const block of blocks) await block.rollback(error);
      throw error;
    }
  }

  async undo(savepoint?: string): Promise<void> {
    const reason = new Error(`${NAME} was told to roll back.`);
    for (const block of this.#takeFrom(savepoint)) await block.rollback(reason);
  }

  /** The innermost comes first. */
  #takeFrom(savepoint: string | undefined): HeldBlock[] {
    const index = this.#blocks.findLastIndex((open) => open.savepoint === savepoint);
    if (index < 0 && savepoint !== undefined) {
      throw new InvalidUsageError(`${NAME} has no savepoint "${savepoint}".\nSet it with savepoint() first.`);
    }
    const taken = this.#blocks.splice(Math.max(index, 0));
    return taken.reverse().map(({ block }) => block);
  }
}
