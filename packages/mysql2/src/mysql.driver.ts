import type { Pool } from 'mysql2';
import { classifyMysqlError, MysqlConnection } from '../../transactions/src/extension.js';
import type { ConnectOptions, ForeignTransaction, TransactionDriver } from '../../transactions/src/index.js';

/** The driver for a `mysql2` pool. */
export class MysqlDriver implements TransactionDriver<MysqlConnection> {
  readonly dialect = 'mysql';
  readonly defaultIsolation = 'REPEATABLE READ';
  readonly classify = classifyMysqlError;
  readonly pools: readonly Pool[];
  readonly #clients = new WeakSet<object>();

  constructor(
    private readonly primary: Pool,
    private readonly replica: Pool = primary,
  ) {
    this.pools = [...new Set([primary, replica])];
    for (const pool of this.pools) pool.on('acquire', (client) => this.#clients.add(client));
  }

  connect({ replica, onLost }: ConnectOptions): Promise<MysqlConnection> {
    return new Promise((resolve, reject) => {
      (replica ? this.replica : this.primary).getConnection((error, client) => {
        if (error) return reject(error);
        const release = (discard: boolean): void => (discard ? client.destroy() : client.release());
        resolve(new MysqlConnection(client, { release, onLost, replica }));
      });
    });
  }

  adopt(handle: unknown): ForeignTransaction<MysqlConnection> | undefined {
    const client = [handle, Object(handle).connection].find((candidate) => this.#clients.has(candidate));
    return client && { identity: client, connection: new MysqlConnection(client, { release() {} }) };
  }
}
