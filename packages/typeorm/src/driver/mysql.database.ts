import type { DataSource } from 'typeorm';
import { classifyMysqlError, type MysqlClient, MysqlConnection } from '../../../transactions/src/extension.js';
import { clientOf, type Database, driverErrorOf } from './database.js';

interface PooledClient extends MysqlClient {
  release(): void;
  destroy(): void;
}

export function mysqlDatabase({ driver }: DataSource): Database {
  return {
    dialect: 'mysql',
    defaultIsolation: 'REPEATABLE READ',
    classify: (error) => classifyMysqlError(driverErrorOf(error)),
    async connect({ replica, onLost }, { onControl, mapError }) {
      const client: PooledClient = await (replica ? driver.obtainSlaveConnection() : driver.obtainMasterConnection());
      const release = (discard: boolean): void => (discard ? client.destroy() : client.release());
      return new MysqlConnection(client, { release, onLost, onControl, mapError, replica });
    },
    borrow: (runner, hooks) => new MysqlConnection(clientOf<MysqlClient>(runner), { ...hooks, release() {} }),
    stream: (connection, sql, values) => (connection as MysqlConnection).stream('query', sql, values),
  };
}
