import type { DataSource, QueryRunner } from 'typeorm';
import { savepointSql } from '../../../transactions/src/extension.js';
import type {
  BeginOptions,
  DriverConnection,
  IsolationLevel,
  TransactionDriver,
} from '../../../transactions/src/index.js';

/**
 * A connection as one of TypeORM's query runners. The runner's own transaction methods are not used: they take a
 * rollback for a commit, and give parallel savepoints the same name.
 */
export class RunnerConnection implements DriverConnection {
  constructor(readonly runner: QueryRunner) {}

  /** Sends one of the application's statements. */
  query(sql: string, parameters: unknown[] | undefined, structured: boolean | undefined): Promise<unknown> {
    return this.runner.query(sql, parameters, structured as true);
  }

  begin(options: BeginOptions): Promise<unknown>;
  begin(): Promise<unknown> {
    return this.runner.query('BEGIN');
  }

  async commit(): Promise<boolean> {
    await this.runner.query('COMMIT');
    return true;
  }

  rollback(): Promise<unknown> {
    return this.runner.query('ROLLBACK');
  }

  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown> {
    return this.runner.query(savepointSql(action, name));
  }

  release(discard: boolean): void;
  release(): void {
    void this.runner.release();
  }
}

/** The part of a driver that differs between databases. */
export type Database = Omit<TransactionDriver<RunnerConnection>, 'listen' | 'adopt'> & {
  /** Whether its connections have `queryFirst`. */
  readonly sendsFirst?: boolean;
};

/** The isolation level in the data source's own options. */
export function ownIsolation({ options }: DataSource): IsolationLevel | undefined {
  return (options as { isolationLevel?: IsolationLevel }).isolationLevel;
}

/** The database client's own error, from inside TypeORM's. */
export function driverErrorOf(error: unknown): Record<string, unknown> {
  return Object(Object(error).driverError ?? error);
}
