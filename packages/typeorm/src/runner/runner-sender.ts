import { type DataSource, QueryFailedError } from 'typeorm';
import { misuseOf, type Send, type View, ViewSender } from '../../../transactions/src/drivers/index.js';
import { scanStatement } from '../../../transactions/src/extension.js';
import type { TypeOrmSource } from './route.js';

/** By the error of the database client: TypeORM's for it, which is the one that the engine has seen. */
const failures = new WeakMap<object, QueryFailedError>();

/** Whether a logger or a subscriber could see what happens inside the stock `query()`. */
export function isObserved({ subscribers, options }: DataSource): boolean {
  return subscribers.length > 0 || Boolean(options.logging || options.logger || options.maxQueryExecutionTime);
}

/**
 * Sends the statements of TypeORM's stock `query()`. The engine must see the very error that the caller will get,
 * since it gives that as the cause of what follows. The logger and subscribers must see the database client's.
 */
export class RunnerSender extends ViewSender {
  constructor(
    view: View,
    private readonly source: TypeOrmSource,
  ) {
    super(view, source.database.dialect);
  }

  override send<T>(sql: string, send: Send<T>, values?: unknown): Promise<T> {
    const statement = scanStatement(sql, this.server);
    const misuse = misuseOf(statement, this.server, this.view);
    if (misuse && statement.sessionLock !== 'takes') return Promise.reject(misuse);
    // On TypeORM's own pool too, such a lock works for as long as the connection happens to be the same.
    if (misuse) this.view.engine.warnOnce(`lock ${sql}`, misuse.message.replace('Cannot run', 'Avoid'));

    const wrap = (error: Error): never => {
      const failure = new QueryFailedError(sql, values as unknown[], error);
      failures.set(error, failure);
      throw failure;
    };
    const sent = this.view.execute(sql, (connection) => send(connection).catch(wrap), values);
    return isObserved(this.source.dataSource)
      ? sent.catch((error: unknown) => Promise.reject(clientsError(error)))
      : sent;
  }
}

function clientsError(error: unknown): unknown {
  return error instanceof QueryFailedError && failures.get(error.driverError) === error ? error.driverError : error;
}

/** Throws what the caller gets for an error of the stock `query()`, which wraps refusals and callbacks' errors too. */
export function rethrowUnwrapped(error: unknown, sql: string): never {
  if (!(error instanceof QueryFailedError) || error.query !== sql) throw error;
  const failure = failures.get(clientsError(error.driverError) as object);
  if (failure) Error.captureStackTrace(failure, rethrowUnwrapped);
  throw failure ?? error.driverError;
}
