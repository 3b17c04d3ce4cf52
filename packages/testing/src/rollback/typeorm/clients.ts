// What TypeORM's stock runners take for a database client. They go on logging and broadcasting as they always do.
import { EventEmitter } from 'node:events';
import type { QueryRunner } from 'typeorm';
import type { Method } from '../../../../common/src/index.js';
import { WITHOUT_HELPER } from '../test-transaction.error.js';
import type { Session } from './session.js';

type Callback = (error: unknown, ...results: unknown[]) => void;

export function refuseStream({ shared }: Session): never {
  const fix = `Stream through a transactional repository, or ${WITHOUT_HELPER}.`;
  throw shared.refusal('cannot cover a stream of the plain DataSource', fix);
}

function callbackIn(args: unknown[]): Callback | undefined {
  return typeof args.at(-1) === 'function' ? (args.pop() as Callback) : undefined;
}

export function postgresClient(session: Session): object {
  function query(first: unknown, ...rest: unknown[]): unknown {
    if (Object(first).submit) refuseStream(session);
    const callback = callbackIn(rest);
    const answer = session.query(first, rest[0]).then((result) => result ?? { rows: [] });
    return callback ? void answer.then((result) => callback(null, result), callback) : answer;
  }
  return Object.assign(new EventEmitter(), { query });
}

export function mysqlClient(session: Session): object {
  const send = async (query: unknown, values: unknown): Promise<unknown[]> =>
    ((await session.query(query, values)) as unknown[] | undefined) ?? [{}];
  function query(first: unknown, ...rest: unknown[]): void {
    const callback = callbackIn(rest) ?? refuseStream(session);
    send(first, rest[0]).then((answer) => callback(null, ...answer), callback);
  }
  return Object.assign(new EventEmitter(), { query, promise: () => ({ query: send }) });
}

/** The `query` of a SQLite runner. The stock one runs a statement synchronously, so it is given one that has run. */
export function sqliteQuery(runner: QueryRunner, session: Session): Method {
  const stock: Method = Object.getPrototypeOf(runner).query;
  return (sql, values, ...rest) => {
    async function getStmt(): Promise<object> {
      const [outcome] = await Promise.allSettled([session.query(sql, values)]);
      const answer = (): unknown => {
        if (outcome.status === 'rejected') throw outcome.reason;
        return outcome.value ?? {};
      };
      return { reader: outcome.status === 'fulfilled' && Array.isArray(outcome.value), all: answer, run: answer };
    }
    return stock.call(Object.create(runner, { getStmt: { value: getStmt } }), sql, values, ...rest);
  };
}
