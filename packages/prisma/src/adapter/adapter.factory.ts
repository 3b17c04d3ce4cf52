import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';
import { InvalidUsageError } from '../../../common/src/index.js';
import { STAND_IN, type StandInPool } from '../../../transactions/src/drivers/index.js';
import type { DriverAdapter } from '../internals.js';
import { mariadbAdapter } from './mariadb.adapter.js';
import { postgresAdapter } from './postgres.adapter.js';
import { ADAPTER_NAMES, checkAdapterOptions, type Server } from './servers.js';
import { type Claims, startTransaction } from './transaction.js';

/** Prisma's own adapter converts values and errors. Its connections and transactions are replaced. */
export class AdapterFactory implements SqlDriverAdapterFactory {
  readonly provider: Server;
  readonly adapterName: string;
  readonly [STAND_IN]: StandInPool;
  readonly claims: Claims = new WeakMap();
  #isAdmitting = false;

  constructor(
    pool: StandInPool,
    private readonly options: object,
  ) {
    checkAdapterOptions(pool.server, options);
    this[STAND_IN] = pool;
    this.provider = pool.server;
    this.adapterName = ADAPTER_NAMES[pool.server];
  }

  /** Lets `call` connect, if it does so at once. Several clients may have this factory, and each must be vouched for. */
  admit<T>(call: () => T): T {
    this.#isAdmitting = true;
    try {
      return call();
    } finally {
      this.#isAdmitting = false;
    }
  }

  async connect(): Promise<DriverAdapter> {
    if (!this.#isAdmitting) {
      throw new InvalidUsageError(
        "This PrismaClient has not been through transactional(), so it would run one request's queries in the " +
          'transaction of another.\nWrite transactional(new PrismaClient({ adapter: prismaAdapter(pool) })), or call ' +
          'transactional(this) in the constructor of a subclass. Both are in nest-execution/prisma.',
      );
    }
    const pool = this[STAND_IN];
    const adapter = await (pool.server === 'postgres' ? postgresAdapter : mariadbAdapter)(pool, this.options);
    const stock = adapter.startTransaction.bind(adapter);
    adapter.startTransaction = (level) =>
      pool.isStock ? stock(level) : startTransaction(adapter, pool.view, this.claims);
    return adapter;
  }
}
