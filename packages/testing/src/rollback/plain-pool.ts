import type { TransactionDriver } from '../../../transactions/src/index.js';
import { replaceMethod } from './overlay.js';
import { isOwnRequest, type SharedConnection } from './shared-connection.js';
import { WITHOUT_HELPER } from './test-transaction.error.js';

interface Pool {
  readonly totalCount: number;
  connect(callback?: (error: Error) => void): unknown;
}

/** Makes the pools of the `pg` driver refuse direct use, which would store rows. Gives what undoes that. */
export function guardPlainPools(driver: TransactionDriver, shared: SharedConnection): (() => void)[] {
  const { primary, replica } = driver as { primary?: Pool; replica?: Pool };
  const pools = [...new Set([primary, replica])].filter((pool): pool is Pool => typeof pool?.totalCount === 'number');
  return pools.map((pool) => {
    const connect = pool.connect.bind(pool);
    return replaceMethod(pool, 'connect', (callback?: (error: Error) => void): unknown => {
      if (isOwnRequest()) return connect(callback);
      const error = shared.refusal('cannot cover direct use of the pool', `Use PgDatabase, or ${WITHOUT_HELPER}.`);
      return callback ? process.nextTick(callback, error) : Promise.reject(error);
    });
  });
}
