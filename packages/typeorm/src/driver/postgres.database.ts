import type { EventEmitter } from 'node:events';
import { type DataSource, QueryFailedError, type QueryRunner } from 'typeorm';
import {
  classifyPostgresError,
  guardPostgresPool,
  lossOfPostgresClient,
  watchPostgresClient,
} from '../../../transactions/src/extension.js';
import type { BeginOptions } from '../../../transactions/src/index.js';
import { checkSeam } from '../seams.js';
import { type Database, driverErrorOf, RunnerConnection } from './runner.connection.js';

interface Client extends EventEmitter {
  query(sql: string): Promise<{ command: string }>;
  end(): Promise<void>;
}

interface Pools {
  master: EventEmitter | undefined;
  slaves: EventEmitter[];
}

export class PostgresConnection extends RunnerConnection {
  readonly #giveBack: QueryRunner['release'];

  constructor(
    private readonly dataSource: DataSource,
    runner: QueryRunner,
    private readonly client: Client,
    onLost: (cause: unknown) => void,
  ) {
    super(runner);
    this.#giveBack = runner.release;
    // Destroying a data source releases its runners, which would hand an open transaction to whoever waits in the pool.
    runner.release = async () => onLost(new Error('Its data source was destroyed, or its query runner released.'));
    watchPostgresClient(client, onLost);
  }

  override begin({ isolation, readOnly }: BeginOptions): Promise<unknown> {
    return this.#send(`BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`);
  }

  override async commit(): Promise<boolean> {
    // After a failed statement PostgreSQL answers COMMIT with ROLLBACK, which the runner does not pass on.
    return (await this.#send('COMMIT')).command === 'COMMIT';
  }

  override rollback(): Promise<unknown> {
    return this.#send('ROLLBACK');
  }

  override release(discard: boolean): void {
    watchPostgresClient(this.client);
    // The pool drops a client that is ending.
    if (discard) this.client.end().catch(() => {});
    this.runner.release = this.#giveBack;
    super.release(discard);
  }

  #send(sql: string): Promise<{ command: string }> {
    const { logger } = this.dataSource;
    logger.logQuery(sql, undefined, this.runner);
    return this.client.query(sql).catch((error: Error) => {
      logger.logQueryError(error, sql, undefined, this.runner);
      throw new QueryFailedError(sql, undefined, error);
    });
  }
}

export function postgresDatabase(dataSource: DataSource): Database {
  const pools = dataSource.driver as unknown as Pools;
  checkSeam('PostgresDriver.slaves', () => Array.isArray(pools.slaves));
  checkSeam('PostgresDriver.master', () => !dataSource.isInitialized || typeof pools.master?.on === 'function');

  // A data source that is initialized later, or again, has new pools.
  function guardPools(): void {
    if (pools.master) guardPostgresPool(pools.master);
    for (const pool of pools.slaves) guardPostgresPool(pool);
  }
  guardPools();

  return {
    dialect: 'postgres',
    defaultIsolation: 'READ COMMITTED',
    classify: (error) => classifyPostgresError(driverErrorOf(error)),
    async connect({ replica, onLost }) {
      guardPools();
      const runner = dataSource.createQueryRunner(replica ? 'slave' : 'master');
      const client: Client = await runner.connect();
      if (!runner.isReleased) return new PostgresConnection(dataSource, runner, client, onLost);
      throw lossOfPostgresClient(client) ?? new Error('The data source was destroyed.');
    },
  };
}
