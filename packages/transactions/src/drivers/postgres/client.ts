import { EventEmitter } from 'node:events';
import { InvalidUsageError, type Method } from '../../../../common/src/index.js';
import type { DriverConnection } from '../../driver.interface.js';
import type { PostgresConnection } from '../../servers/postgres.connection.js';
import { type Sender, textOf } from '../sender.js';
import { cursorOf, submitCursor } from './cursor.js';

export type Callback = (error: unknown, ...results: unknown[]) => void;
export type Query = string | { readonly values?: unknown; readonly callback?: Callback; readonly submit?: unknown };
export type Values = readonly unknown[] | undefined;

/** An object that speaks pg's protocol itself, such as a COPY or a `pg.Query`. */
interface Submittable extends EventEmitter {
  readonly callback?: Callback;
  handleError: Method;
  destroy?(error: unknown): void;
}

/** Takes the place of a client of node-postgres, in each form of its `query()`. */
export class PostgresStandInClient<Route extends Sender = Sender> extends EventEmitter {
  constructor(readonly session: Route) {
    super();
  }

  query(query: Query, values?: Values | Callback, callback?: Callback): unknown {
    return queryPostgres(this.session, query, values, callback);
  }

  /** As in pg, an error asks for the connection to be discarded. */
  release(error?: unknown): void {
    this.session.release?.(Boolean(error));
  }
}

export function queryPostgres(sender: Sender, query: Query, values?: Values | Callback, callback?: Callback): unknown {
  if (typeof values === 'function') return queryPostgres(sender, query, undefined, values);
  if (typeof query === 'object' && query !== null) {
    if (query.submit) return submit(sender, callback && !query.callback ? Object.assign(query, { callback }) : query);
    if (query.callback)
      return queryPostgres(sender, { ...query, callback: undefined }, values, callback ?? query.callback);
  }
  const sql = textOf(query);
  const sent =
    sql === undefined
      ? Promise.reject(new InvalidUsageError('query() takes SQL or { text }, and values.'))
      : sender.send(
          sql,
          (connection) => (connection as PostgresConnection).query(query, values),
          values ?? (typeof query === 'string' ? undefined : query.values),
        );
  return callback ? void sent.then((result) => callback(null, result), callback) : sent;
}

function submit(sender: Sender, given: object): object {
  const cursor = cursorOf(given);
  if (cursor) return submitCursor(sender, given, cursor);
  const query = given as Submittable;
  let isSent = false;

  const send = (connection: DriverConnection): Promise<void> =>
    new Promise((resolve, reject) => {
      const { client } = connection as PostgresConnection;
      const { handleError } = query;
      query.handleError = (error, ...rest) => {
        reject(error);
        return handleError.call(query, error, ...rest);
      };
      isSent = true;
      client.query(query as never);
      client.once('drain', resolve);
    });

  function refuse(error: unknown): void {
    if (query.destroy) query.destroy(error);
    else if (query.callback) query.callback(error);
    else query.emit('error', error);
  }

  // Without a text, its name counts as a write.
  sender.send(textOf(query) ?? query.constructor.name, send).catch((error: unknown) => isSent || refuse(error));
  return query;
}
