import type { Readable } from 'node:stream';
import type { DataSource, QueryRunner } from 'typeorm';
import type { ConnectionHooks, ServerConnection } from '../../../transactions/src/extension.js';
import type { ConnectOptions, IsolationLevel, TransactionDriver } from '../../../transactions/src/index.js';

/** A connection below TypeORM's query runner, which gives the answers of the database client as they are. */
export interface Connection extends ServerConnection {
  readonly client: object;
  query(query: string | object, values?: unknown[]): Promise<unknown>;
}

/** What shows the statements that control a transaction to TypeORM's logger. */
export type ControlHooks = Pick<ConnectionHooks, 'onControl' | 'mapError'>;

/** The part of a driver that differs between databases. */
export interface Database extends Pick<
  TransactionDriver,
  'defaultIsolation' | 'isolationLevels' | 'singleConnection' | 'classify'
> {
  readonly dialect: NonNullable<TransactionDriver['dialect']>;
  connect(options: ConnectOptions, hooks: ControlHooks): Promise<Connection>;
  /** The connection of a runner that stays with its owner. */
  borrow(runner: QueryRunner, hooks: ControlHooks): Connection;
  /** Absent where TypeORM has no streams. */
  stream?(connection: Connection, sql: string, values: unknown[] | undefined): Readable;
}

/** The isolation level in the data source's own options. */
export function ownIsolation({ options }: DataSource): IsolationLevel | undefined {
  return (options as { isolationLevel?: IsolationLevel }).isolationLevel;
}

/** The database client's own error, from inside TypeORM's. */
export function driverErrorOf(error: unknown): Record<string, unknown> {
  return Object(Object(error).driverError ?? error);
}

/** The database client that a runner has connected. */
export function clientOf<Client>(runner: QueryRunner): Client {
  return Reflect.get(runner, 'databaseConnection');
}
