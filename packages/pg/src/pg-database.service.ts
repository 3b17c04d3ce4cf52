import type { Readable } from 'node:stream';
import { Inject, type InjectionToken } from '@nestjs/common';
import type {
  ClientBase,
  QueryArrayConfig,
  QueryArrayResult,
  QueryConfig,
  QueryResult,
  QueryResultRow,
  Submittable,
} from 'pg';
import { FOR_REQUEST, InvalidUsageError, Shared } from '../../common/src/index.js';
import { queryPostgres, type View, ViewSender } from '../../transactions/src/drivers/index.js';
import { DEFAULT_DATA_SOURCE, type PostgresConnection } from '../../transactions/src/extension.js';
import type { DriverConnection, TransactionEngine } from '../../transactions/src/index.js';

/** Runs SQL in the current transaction. A handler that reaches it gets one. */
@Shared('pg.PgDatabase')
export class PgDatabase {
  readonly #sender: ViewSender;

  /** Made by `TransactionalModule`. */
  constructor(engine: TransactionEngine) {
    this.#sender = new ViewSender(engine as unknown as View, 'postgres');
  }

  /** What a class that is built for one request is given in its place. */
  [FOR_REQUEST](request: object): PgDatabase {
    return new PgDatabase(this.#sender.view.engine.forRequest(request) as unknown as TransactionEngine);
  }

  /** As `pool.query` with `rowMode: 'array'`. */
  query<Row extends unknown[] = unknown[]>(
    query: QueryArrayConfig,
    values?: readonly unknown[],
  ): Promise<QueryArrayResult<Row>>;
  /** As `pool.query`, in its promise form. */
  query<Row extends QueryResultRow = QueryResultRow>(
    query: string | QueryConfig,
    values?: readonly unknown[],
  ): Promise<QueryResult<Row>>;
  query(query: string | QueryConfig, values?: readonly unknown[], ...rest: unknown[]): Promise<QueryResult> {
    const sql = typeof query === 'string' ? query : query?.text;
    const hasCallback = typeof values === 'function' || rest.length > 0 || 'callback' in Object(query);
    if (typeof sql !== 'string' || hasCallback || 'submit' in Object(query)) {
      const fix = 'Await the result in place of a callback, and use stream() in place of a cursor.';
      return Promise.reject(new InvalidUsageError(`PgDatabase.query() takes SQL or { text }, and values.\n${fix}`));
    }
    return queryPostgres(this.#sender, query, values) as Promise<QueryResult>;
  }

  /** Runs a `QueryStream` of `pg-query-stream`. Other statements of the transaction wait until it ends. */
  stream(query: Submittable & Readable): Promise<Readable> {
    const sql: unknown = Object(query).cursor?.text;
    if (typeof sql === 'string')
      return this.#sender.view.stream(sql, (connection) => clientOf(connection).query(query));
    return Promise.reject(new InvalidUsageError('PgDatabase.stream() takes new QueryStream(sql, values).'));
  }
}

function clientOf(connection: DriverConnection): ClientBase {
  return (connection as PostgresConnection<ClientBase>).client;
}

/** The token of the `PgDatabase` of a data source. For the default one it is the class. */
export function getPgDatabaseToken(dataSource: string = DEFAULT_DATA_SOURCE): InjectionToken {
  return dataSource === DEFAULT_DATA_SOURCE ? PgDatabase : `PgDatabase(${dataSource})`;
}

/** Injects the `PgDatabase` of a data source. */
export function InjectPgDatabase(dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getPgDatabaseToken(dataSource));
}
