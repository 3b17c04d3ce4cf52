import type { ClientBase } from 'pg';
import { postgresBeginSql, savepointSql } from '../../transactions/src/extension.js';
import type { BeginOptions, DriverConnection } from '../../transactions/src/index.js';

/** A `pg` client, as the engine sees it. */
export class PgConnection implements DriverConnection {
  constructor(
    readonly client: ClientBase,
    readonly release: (discard: boolean) => void,
  ) {}

  begin(options: BeginOptions): Promise<unknown> {
    return this.client.query(postgresBeginSql(options));
  }

  async commit(): Promise<boolean> {
    // After a failed statement PostgreSQL answers COMMIT with ROLLBACK, and no error.
    return (await this.client.query('COMMIT')).command === 'COMMIT';
  }

  rollback(): Promise<unknown> {
    return this.client.query('ROLLBACK');
  }

  savepoint(action: 'create' | 'release' | 'rollback', name: string): Promise<unknown> {
    return this.client.query(savepointSql(action, name));
  }
}
