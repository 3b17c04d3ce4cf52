import type { EventEmitter } from 'node:events';
import type { DataSource, QueryRunner } from 'typeorm';
import { type BeginOptions, type ErrorKind, UnsupportedOperationError } from '../../../transactions/src/index.js';
import { type Database, driverErrorOf, RunnerConnection } from './runner.connection.js';

interface Client extends EventEmitter {
  destroy(): void;
}

// A deadlock, and MariaDB's "record has changed since last read".
const CONFLICTS = [1213, 1020];
// The server is shutting down, or has aborted or killed the connection.
const DISCONNECTS = [1053, 1152, 1927];
// The statement was interrupted, or the engine failed in mid-commit.
const INCONCLUSIVE = [1317, 1180];

const RUNS_OTHER_STATEMENTS = /\b(?:call|execute|atomic)\b|^\s*set\s+statement\b/i;
const SERVER_STATUS_IN_TRANSACTION = 1;

class MysqlConnection extends RunnerConnection {
  #begun = false;

  constructor(
    runner: QueryRunner,
    private readonly client: Client,
    private readonly onLost: (cause: unknown) => void,
  ) {
    super(runner);
    client.on('error', onLost);
  }

  override async begin({ isolation, readOnly }: BeginOptions): Promise<void> {
    // Without SESSION this holds for the next transaction only.
    if (isolation) await this.runner.query(`SET TRANSACTION ISOLATION LEVEL ${isolation}`);
    await this.runner.query(readOnly ? 'START TRANSACTION READ ONLY' : 'START TRANSACTION');
    this.#begun = true;
  }

  override async query(
    sql: string,
    parameters: unknown[] | undefined,
    structured: boolean | undefined,
  ): Promise<unknown> {
    const result = await super.query(sql, parameters, structured);
    if (!this.#begun || !RUNS_OTHER_STATEMENTS.test(sql)) return result;
    const { serverStatus } = await this.runner.query('DO 0');
    if (serverStatus & SERVER_STATUS_IN_TRANSACTION) return result;
    throw new UnsupportedOperationError(
      'A stored procedure or prepared statement has committed or rolled back the transaction, so its earlier writes ' +
        'may be stored.\nRun it in a Propagation.NOT_SUPPORTED block.',
    );
  }

  override release(discard: boolean): void {
    if (discard) return this.client.destroy();
    this.client.off('error', this.onLost);
    super.release(discard);
  }
}

function classify(error: unknown): ErrorKind {
  const { errno, fatal, sqlState } = driverErrorOf(error);
  if (fatal || DISCONNECTS.includes(errno as number)) return 'disconnected';
  if (CONFLICTS.includes(errno as number)) return 'conflict';
  return sqlState === undefined || INCONCLUSIVE.includes(errno as number) ? 'other' : 'rejected';
}

export function mysqlDatabase(dataSource: DataSource): Database {
  return {
    dialect: 'mysql',
    defaultIsolation: 'REPEATABLE READ',
    classify,
    async connect({ replica, onLost }) {
      const runner = dataSource.createQueryRunner(replica ? 'slave' : 'master');
      return new MysqlConnection(runner, await runner.connect(), onLost);
    },
  };
}
