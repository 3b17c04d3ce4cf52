import type { EventEmitter } from 'node:events';
import type { Method } from '../../../common/src/index.js';
import type { EngineView } from '../../../transactions/src/extension.js';
import type { Connection, Database } from '../driver/database.js';
import { textOf } from './send.js';

type Callback = (error: unknown, ...results: unknown[]) => void;

/** A cursor, a row stream or a COPY of node-postgres. */
interface Submittable extends EventEmitter {
  readonly text?: string;
  readonly cursor?: { readonly text: string };
  handleError: Method;
  destroy?(error: unknown): void;
}

interface Client extends EventEmitter {
  query: Method;
  promise(): object;
  readonly config: unknown;
}

/** `target`, with `members` in the place of its own. It belongs to the transaction, which alone gives it back. */
function lend(target: object, members: Record<string | symbol, unknown>): object {
  const replaced: typeof members = { release() {}, ...members };
  return new Proxy(target, {
    get(_, key) {
      if (Object.hasOwn(replaced, key)) return replaced[key];
      const value: unknown = Reflect.get(target, key);
      return typeof value === 'function' && key !== 'constructor' ? value.bind(target) : value;
    },
  });
}

function sender(view: EngineView, method: string): (query: unknown, values?: unknown) => Promise<unknown> {
  return (query, values) =>
    view.execute(
      textOf(query),
      (connection) => Reflect.get(connection, method).call(connection, query, values),
      values,
    );
}

function submit(view: EngineView, query: Submittable): Submittable {
  let isSent = false;
  const send = (client: Client): Promise<void> =>
    new Promise((resolve, reject) => {
      const { handleError } = query;
      query.handleError = (error, ...rest) => {
        reject(error);
        return handleError.call(query, error, ...rest);
      };
      isSent = true;
      client.query(query);
      client.once('drain', resolve);
    });
  view
    .execute(textOf(query), (connection) => send((connection as Connection).client as Client))
    .catch((error: unknown) => isSent || (query.destroy ? query.destroy(error) : query.emit('error', error)));
  return query;
}

function lendPostgres(view: EngineView, client: Client): object {
  const send = sender(view, 'query');
  function query(first: unknown, ...rest: unknown[]): unknown {
    if (typeof Object(first).submit === 'function') return submit(view, first as Submittable);
    const callback = typeof rest.at(-1) === 'function' ? (rest.pop() as Callback) : undefined;
    const sending = send(first, rest[0]);
    return callback ? void sending.then((result) => callback(null, result), callback) : sending;
  }
  return lend(client, { query });
}

/** Without a callback, mysql2 answers through the events of the command. */
function emitRows(view: EngineView, client: Client, sql: unknown, values: unknown): EventEmitter {
  const command: EventEmitter = Reflect.get(client.constructor, 'createQuery')(sql, values, undefined, client.config);
  let isSent = false;
  const send = (current: Client): Promise<void> =>
    new Promise((resolve, reject) => {
      isSent = true;
      current.query(command.once('end', resolve).once('error', reject));
    });
  view
    .execute(textOf(sql), (connection) => send((connection as Connection).client as Client))
    .catch((error: unknown) => isSent || command.emit('error', error));
  return command;
}

function lendMysql(view: EngineView, client: Client): object {
  const promised = { query: sender(view, 'query'), execute: sender(view, 'execute') };
  const withCallback =
    (method: keyof typeof promised) =>
    (query: unknown, ...rest: unknown[]): unknown => {
      if (typeof rest.at(-1) !== 'function') return emitRows(view, client, query, rest[0]);
      const callback = rest.pop() as Callback;
      return void promised[method](query, rest[0]).then((answer) => callback(null, ...(answer as unknown[])), callback);
    };
  const promise = (): object => lend(client.promise(), promised);
  return lend(client, { query: withCallback('query'), execute: withCallback('execute'), promise });
}

/** The database client of a transaction for the application's own use. Its statements take their turn like any other. */
export function lendClient(view: EngineView, { dialect }: Database, client: object): object {
  if (dialect === 'sqlite') return client;
  return (dialect === 'postgres' ? lendPostgres : lendMysql)(view, client as Client);
}
