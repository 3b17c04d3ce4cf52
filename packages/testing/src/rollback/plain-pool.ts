import type { TransactionDriver } from '../../../transactions/src/index.js';
import { replaceMethod } from './overlay.js';
import type { SharedConnection } from './shared-connection.js';
import { WITHOUT_HELPER } from './test-transaction.error.js';

type Checkout = (callback?: (error: Error) => void) => unknown;

/** Makes the pools of the `pg` or `mysql2` driver refuse direct use, which would store rows. Gives what undoes that. */
export function guardPlainPools(driver: TransactionDriver, shared: SharedConnection): (() => void)[] {
  const { pools = [], dialect } = driver as TransactionDriver & { pools?: readonly object[] };
  const [method, substitute] =
    dialect === 'mysql' ? ['getConnection', 'TransactionalPool'] : ['connect', 'PgDatabase or TransactionalPool'];
  return pools.map((pool) => {
    const checkOut = (Reflect.get(pool, method) as Checkout).bind(pool);
    const guarded: Checkout = (callback) => {
      if (shared.isConnecting) return checkOut(callback);
      const error = shared.refusal('cannot cover direct use of the pool', `Use ${substitute}, or ${WITHOUT_HELPER}.`);
      return callback ? process.nextTick(callback, error) : Promise.reject(error);
    };
    return replaceMethod(pool, method, guarded);
  });
}
