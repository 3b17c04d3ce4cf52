import { EventEmitter } from 'node:events';
import type { Sender } from '../sender.js';
import {
  type Answer,
  type Callback,
  type Method,
  type PendingStatement,
  type Query,
  sendStatement,
  startStatement,
} from './statement.js';

/** Takes the place of a connection of mysql2, in each form of its statements. */
export class MysqlStandInClient<Route extends Sender = Sender> extends EventEmitter {
  #last: PendingStatement | undefined;

  constructor(readonly session: Route) {
    super();
  }

  query(query: Query, values?: unknown, callback?: Callback): unknown {
    return this.#start('query', query, values, callback);
  }

  execute(query: Query, values?: unknown, callback?: Callback): unknown {
    return this.#start('execute', query, values, callback);
  }

  beginTransaction(callback?: Callback): unknown {
    return this.query('START TRANSACTION', undefined, callback);
  }

  commit(callback?: Callback): unknown {
    return this.query('COMMIT', undefined, callback);
  }

  rollback(callback?: Callback): unknown {
    return this.query('ROLLBACK', undefined, callback);
  }

  ping(callback?: Callback): void {
    this.query('SELECT 1', undefined, (error) => callback?.(error));
  }

  release(): void {
    this.#leave(false);
  }

  /** Drizzle leaves a stream this way, and the stream would keep the turn. */
  end(callback?: () => void): void {
    this.#last?.rows?.destroy();
    this.#leave(false);
    if (callback) process.nextTick(callback);
  }

  destroy(): void {
    this.#last?.rows?.destroy();
    this.#leave(true);
  }

  promise(): PromisedStatements {
    return new PromisedStatements(this.session);
  }

  #start(method: Method, query: Query, values: unknown, callback: Callback | undefined): unknown {
    // A connection runs its statements in the order of the calls.
    this.#last?.sendNow();
    return (this.#last = startStatement(this.session, method, query, values, callback));
  }

  #leave(discard: boolean): void {
    this.#last?.sendNow();
    this.session.release?.(discard);
  }
}

/** The statements of a connection or a pool in the promise form. */
export class PromisedStatements {
  readonly #sender: Sender;

  constructor(sender: Sender) {
    this.#sender = sender;
  }

  query(query: Query, values?: unknown): Promise<Answer> {
    return sendStatement(this.#sender, 'query', query, values);
  }

  execute(query: Query, values?: unknown): Promise<Answer> {
    return sendStatement(this.#sender, 'execute', query, values);
  }
}
