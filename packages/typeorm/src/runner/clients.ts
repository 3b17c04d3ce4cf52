// What TypeORM's stock runners take for a database client. They go on logging and broadcasting as they always do.
import type { Method } from '../../../common/src/index.js';
import { MysqlStandInClient, PostgresStandInClient, type Sender } from '../../../transactions/src/drivers/index.js';
import type { Dialect } from '../../../transactions/src/extension.js';
import type { Connection } from '../driver/database.js';

const SENDING: readonly unknown[] = ['query', 'execute', 'beginTransaction', 'commit', 'rollback', 'release'];

export function standInClient(dialect: Dialect | undefined, sender: Sender): object {
  return dialect === 'mysql' ? new MysqlStandInClient(sender) : new PostgresStandInClient(sender);
}

/** The database client of a transaction for the application's own use. Its statements take their turn like any other. */
export function lendClient(dialect: Dialect, sender: Sender, real: object): object {
  if (dialect === 'sqlite') return real;
  const standIn = standInClient(dialect, sender);
  return new Proxy(real, {
    get(_, key) {
      const owner = SENDING.includes(key) ? standIn : real;
      const value: unknown = Reflect.get(owner, key);
      // The promise form of mysql2 wraps the object that it is called on.
      return typeof value === 'function' && key !== 'constructor' && key !== 'promise' ? value.bind(owner) : value;
    },
  });
}

/** Calls the `stock` query() of SQLite. It runs a statement synchronously, so it is given one that has already run. */
export function queryOnSqlite(stock: Method, runner: object, sender: Sender, args: unknown[]): Promise<unknown> {
  const [sql, values] = args as [string, unknown[] | undefined];
  const answering = (answer: () => unknown, reader: boolean): object => ({ reader, all: answer, run: answer });
  const getStmt = (): Promise<object> =>
    sender
      .send(sql, (connection) => (connection as Connection).query(sql, values), values)
      .then(
        (result) => answering(() => result, Array.isArray(result)),
        (error: unknown) =>
          answering(() => {
            throw error;
          }, false),
      );
  return stock.apply(Object.create(runner, { getStmt: { value: getStmt } }), args) as Promise<unknown>;
}
