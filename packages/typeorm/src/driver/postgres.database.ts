import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import type { DataSource } from 'typeorm';
import {
  classifyPostgresError,
  guardPostgresPool,
  type PostgresClient,
  PostgresConnection,
} from '../../../transactions/src/extension.js';
import { ConnectionAttempts } from '../../../transactions/src/servers/postgres-pool.js';
import { checkSeam } from '../seams.js';
import { clientOf, type Database, driverErrorOf } from './database.js';

type Checkout = [client: PostgresClient, release: (discard?: boolean) => void];

interface Driver {
  master: EventEmitter | undefined;
  slaves: EventEmitter[];
  connectedQueryRunners: { release(): Promise<void> }[];
  obtainMasterConnection(): Promise<Checkout>;
  obtainSlaveConnection(): Promise<Checkout>;
  loadStreamDependency(): new (sql: string, values: unknown) => Readable;
}

export function postgresDatabase(dataSource: DataSource): Database {
  const driver = dataSource.driver as unknown as Driver;
  checkSeam('PostgresDriver.slaves', () => Array.isArray(driver.slaves));
  checkSeam('PostgresDriver.connectedQueryRunners', () => Array.isArray(driver.connectedQueryRunners));
  checkSeam('PostgresDriver.master', () => !dataSource.isInitialized || typeof driver.master?.on === 'function');

  const attempts = new ConnectionAttempts();
  function guardPool(pool: EventEmitter): void {
    guardPostgresPool(pool);
    attempts.watch(pool);
  }
  // A data source that is initialized later, or again, has new pools.
  function guardPools(): void {
    if (driver.master) guardPool(driver.master);
    for (const pool of driver.slaves) guardPool(pool);
  }
  guardPools();

  /** Destroying a data source releases what is on this list, and then waits for every connection. */
  function enlist(onLost: (cause: unknown) => void): () => void {
    const list = driver.connectedQueryRunners;
    const leave = (): void => void (list.includes(entry) && list.splice(list.indexOf(entry), 1));
    const entry = {
      async release(): Promise<void> {
        leave();
        onLost(new Error('Its data source was destroyed.'));
      },
    };
    list.push(entry);
    return leave;
  }

  return {
    dialect: 'postgres',
    defaultIsolation: 'READ COMMITTED',
    classify: (error) => classifyPostgresError(driverErrorOf(error)),
    connect({ replica, onLost, timeout }, { onControl, mapError }) {
      guardPools();
      const checkout = replica ? driver.obtainSlaveConnection() : driver.obtainMasterConnection();
      return attempts.waitFor(checkout, timeout, ([client, giveBack]) => {
        const leave = enlist(onLost);
        const release = (discard: boolean): void => {
          leave();
          giveBack(discard);
        };
        return new PostgresConnection(client, { release, onLost, onControl, mapError, replica, timeout });
      });
    },
    borrow: (runner, hooks) => new PostgresConnection(clientOf<PostgresClient>(runner), { ...hooks, release() {} }),
    stream({ client }, sql, values) {
      const QueryStream = driver.loadStreamDependency();
      return (client as PostgresClient).query(new QueryStream(sql, values) as never) as Readable;
    },
  };
}
