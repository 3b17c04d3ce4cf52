import { EventEmitter } from 'node:events';
import type { Sender } from '../sender.js';
import {
  type Callback,
  type Method,
  type PendingStatement,
  type Query,
  sendStatement,
  startStatement,
} from './statement.js';

/** Takes the place of a connection of mysql2, in each form of its statements. */
export class MysqlStandInClient<Route extends Sender = Sender> extends EventEmitter {
  #promised: object | undefined;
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

  /** As much of the promise form as TypeORM's runner uses. */
  promise(): object {
    return (this.#promised ??= {
      query: (query: Query, values?: unknown) => sendStatement(this.session, 'query', query, values),
    });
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
