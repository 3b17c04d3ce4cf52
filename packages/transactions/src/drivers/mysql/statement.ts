import { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { InvalidUsageError } from '../../../../common/src/index.js';
import type { DriverConnection } from '../../driver.interface.js';
import type { MysqlConnection } from '../../servers/mysql.connection.js';
import { relay } from '../relay.js';
import { type Sender, textOf } from '../sender.js';

export type Query = string | { readonly sql: string; readonly values?: unknown };
export type Method = 'query' | 'execute';
export type Answer = [rows: unknown, fields: unknown[] | undefined];
export type Callback = (error: unknown, ...answer: unknown[]) => void;

function notAQuery(method: Method): Error {
  return new InvalidUsageError(`${method}() takes SQL or { sql }, and values.`);
}

function usePrismaAdapter(): Error {
  return new InvalidUsageError(
    'PrismaMariaDb cannot work on a TransactionalPool.\n' +
      'Write transactional(new PrismaClient({ adapter: prismaAdapter(pool) })), from nest-execution/prisma.',
  );
}

/** A statement in the promise form of mysql2. */
export function sendStatement(sender: Sender, method: Method, query: Query, values?: unknown): Promise<Answer> {
  const sql = textOf(query);
  if (sql === undefined) return Promise.reject(notAQuery(method));
  // Only the mariadb package has this option, and Prisma's own adapter for it would mix up requests.
  if (typeof query === 'object' && 'bitOneIsBoolean' in query) return Promise.reject(usePrismaAdapter());
  return sender.send(
    sql,
    (connection) => (connection as MysqlConnection)[method](query, values) as Promise<Answer>,
    values ?? (typeof query === 'string' ? undefined : query.values),
  );
}

/** A statement in the callback form of mysql2. */
export function startStatement(
  sender: Sender,
  method: Method,
  query: Query,
  values?: unknown,
  callback?: Callback,
): PendingStatement | undefined {
  if (typeof values === 'function') return startStatement(sender, method, query, undefined, values as Callback);
  if (!callback) return new PendingStatement(sender, method, query, values);
  sendStatement(sender, method, query, values).then(([rows, fields]) => callback(null, rows, fields), callback);
  return undefined;
}

/** A statement without a callback. Its caller has until the next microtask to ask for a stream, or to await it. */
export class PendingStatement extends EventEmitter {
  rows: Readable | undefined;
  #answer: Promise<Answer> | undefined;
  #isAwaited = false;
  #isStarted = false;

  constructor(
    private readonly sender: Sender,
    private readonly method: Method,
    private readonly query: Query,
    private readonly values: unknown,
  ) {
    super();
    queueMicrotask(() => this.sendNow());
  }

  /** Ends the caller's time to ask for a stream. */
  sendNow(): void {
    if (this.#isStarted) return;
    this.#isStarted = true;
    this.#send().then(this.#emitAnswer, this.#emitFailure);
  }

  then(onAnswer?: (answer: Answer) => unknown, onFailure?: (error: unknown) => unknown): Promise<unknown> {
    this.#isAwaited = true;
    return this.#send().then(onAnswer, onFailure);
  }

  catch(onFailure: (error: unknown) => unknown): Promise<unknown> {
    return this.then(undefined, onFailure);
  }

  stream(options?: { highWaterMark?: number }): Readable {
    if (this.#answer) throw new InvalidUsageError('This query has been sent. Call stream() on it at once.');
    this.#isStarted = true;
    const { sender, method, query, values } = this;
    const sql = textOf(query);
    if (sql === undefined) throw notAQuery(method);
    const open = (connection: DriverConnection): Readable => {
      const source = (connection as MysqlConnection).stream(method, query, values, options);
      return source.on('fields', (fields) => this.rows?.emit('fields', fields));
    };
    return (this.rows = relay(sender, sql, open, { highWaterMark: options?.highWaterMark }));
  }

  #send(): Promise<Answer> {
    return (this.#answer ??= sendStatement(this.sender, this.method, this.query, this.values));
  }

  readonly #emitAnswer = ([rows, fields]: Answer): void => {
    this.emit('fields', fields);
    for (const row of Array.isArray(rows) ? rows : [rows]) this.emit('result', row);
    this.emit('end');
  };

  readonly #emitFailure = (error: unknown): void => {
    if (!this.#isAwaited || this.listenerCount('error') > 0) this.emit('error', error);
    this.emit('end');
  };
}
