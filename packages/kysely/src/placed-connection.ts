import type { DatabaseConnection, QueryResult } from 'kysely';
import { ManualBlocks, type View } from '../../transactions/src/drivers/index.js';
import type { OwnTransactionOptions } from '../../transactions/src/extension.js';

/**
 * A connection whose statements go where a view says, and the blocks of a controlled transaction on it. It offers no way
 * to cancel a query: Kysely would name a session that may by then serve another request.
 */
export class PlacedConnection implements DatabaseConnection {
  #blocks: ManualBlocks | undefined;

  constructor(
    private readonly connection: DatabaseConnection,
    private readonly base: View,
  ) {}

  get blocks(): ManualBlocks {
    return (this.#blocks ??= new ManualBlocks(this.base, "Kysely's startTransaction()"));
  }

  get #view(): View {
    return this.#blocks?.view ?? this.base;
  }

  transaction<T>(options: OwnTransactionOptions, name: string, work: () => Promise<T>): Promise<T> {
    return this.base.transaction(options, name, work);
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
}
