import type { DatabaseConnection, QueryResult } from 'kysely';
import type { BorrowedSession, Server, View } from '../../transactions/src/drivers/index.js';
import { scanStatement } from '../../transactions/src/extension.js';
import { clientOf } from './link.js';

type Execution = Parameters<DatabaseConnection['executeQuery']>;

/**
 * A connection whose statements go where a view says. It offers no way to cancel a query: Kysely would name a session
 * that may by then serve another request.
 */
export class PlacedConnection implements DatabaseConnection {
  constructor(
    protected readonly connection: DatabaseConnection,
    readonly view: View,
  ) {}

  executeQuery<Row>(...args: Execution): Promise<QueryResult<Row>> {
    return this.view.enter(() => this.connection.executeQuery<Row>(...args));
  }

  streamQuery<Row>(...args: Parameters<DatabaseConnection['streamQuery']>): AsyncIterableIterator<QueryResult<Row>> {
    const chunks = this.connection.streamQuery<Row>(...args);
    const placed: typeof chunks = {
      next: () => this.view.enter(() => chunks.next()),
      return: chunks.return?.bind(chunks),
      [Symbol.asyncIterator]: () => placed,
    };
    return placed;
  }
}

/** Borrowed for one statement, so a BEGIN or a lock on it would do nothing for the next. */
export class BriefConnection extends PlacedConnection {
  constructor(
    connection: DatabaseConnection,
    view: View,
    private readonly server: Server,
  ) {
    super(connection, view);
  }

  override executeQuery<Row>(...args: Execution): Promise<QueryResult<Row>> {
    const { command, needsSession, sessionLock } = scanStatement(args[0].sql, this.server);
    if (!command && !needsSession && !sessionLock) return super.executeQuery(...args);
    return clientOf(this.connection).then(({ session }) => {
      if (session) session.refusesCommands = true;
      return super.executeQuery(...args);
    });
  }
}

/** Borrowed for a transaction or for `connection()`. */
export class SessionConnection extends PlacedConnection {
  constructor(
    connection: DatabaseConnection,
    view: View,
    readonly session: BorrowedSession,
  ) {
    super(connection, view);
  }
}
