import { QueryFailedError } from 'typeorm';
import type { Engine } from '../../../transactions/src/extension.js';
import type { Connection } from '../driver/database.js';
import type { Prepared } from '../driver/sqlite.connection.js';

type Query = string | { readonly sql: string };
type Callback = (error: unknown, rows?: unknown) => void;

/** By the error of the database client: TypeORM's for it, which is the one that the engine has seen. */
const failures = new WeakMap<object, QueryFailedError>();

/** TypeORM hands a query to the client as it is, so it can be one of the client's own objects. */
export function textOf(query: unknown): string {
  if (typeof query === 'string') return query;
  const { sql, text, cursor } = Object(query);
  return String(sql ?? text ?? cursor?.text);
}

/** Sends a statement for TypeORM's stock `query()`, and fails as a database client would. */
async function send(engine: Engine, query: Query, values: unknown[] | undefined): Promise<unknown> {
  const sql = textOf(query);
  let failure: QueryFailedError | undefined;
  const fail = (error: Error): never => {
    failure = new QueryFailedError(sql, values, error);
    failures.set(error, failure);
    throw failure;
  };
  try {
    return await engine.execute(
      sql,
      (connection) => (connection as Connection).query(query, values).catch(fail),
      values ?? (typeof query === 'string' ? undefined : Reflect.get(query, 'values')),
    );
  } catch (error) {
    throw failure && error === failure ? failure.driverError : error;
  }
}

/** What the caller gets for an error of the stock `query()`, which wraps refusals and the errors of callbacks too. */
export function unwrap(error: unknown, sql: string): unknown {
  if (!(error instanceof QueryFailedError) || error.query !== sql) return error;
  const failure = failures.get(error.driverError);
  if (!failure) return error.driverError;
  Error.captureStackTrace(failure, unwrap);
  return failure;
}

/** As much of a database client as TypeORM's stock `query()` uses. */
export function standInClient(engine: Engine, dialect: 'postgres' | 'mysql'): object {
  const promised = { query: (query: Query, values?: unknown[]) => send(engine, query, values) };
  if (dialect === 'postgres') return promised;
  return {
    promise: () => promised,
    query(query: Query, values: unknown[] | undefined, callback: Callback): void {
      send(engine, query, values).then((answer) => callback(null, (answer as unknown[])[0]), callback);
    },
  };
}

/** The stock runner of SQLite runs a statement synchronously, so it is given one that has already run. */
export function runAhead(engine: Engine, sql: string, values: unknown[] | undefined): Promise<Prepared> {
  const answering = (answer: () => unknown, reader: boolean): Prepared => ({ reader, all: answer, run: answer });
  return send(engine, sql, values).then(
    (result) => answering(() => result, Array.isArray(result)),
    (error: unknown) =>
      answering(() => {
        throw error;
      }, false),
  );
}
