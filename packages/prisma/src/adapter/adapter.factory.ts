import type { SqlDriverAdapterFactory } from '@prisma/client/runtime/client';
import { InvalidUsageError } from '../../../common/src/index.js';
import { STAND_IN, type StandInPool } from '../../../transactions/src/drivers/index.js';
import { checkOptions, FUNCTION, BOOLEAN, type Rules } from '../../../transactions/src/extension.js';
import type { DriverAdapter } from '../internals.js';
import { mariadbAdapter } from './mariadb.adapter.js';
import { postgresAdapter } from './postgres.adapter.js';
import { type Claims, startTransaction } from './transaction.js';

const TEXT = { expected: 'a string', accepts: (value: unknown) => typeof value === 'string' };
const RULES: Record<StandInPool['dialect'], Rules> = {
  postgres: { schema: TEXT, statementNameGenerator: FUNCTION, userDefinedTypeParser: FUNCTION },
  mysql: { database: TEXT, useTextProtocol: BOOLEAN },
};

/** Prisma's own adapter converts values and errors. Its connections and transactions are replaced. */
export class AdapterFactory implements SqlDriverAdapterFactory {
  readonly provider: 'postgres' | 'mysql';
  readonly adapterName: string;
  readonly [STAND_IN]: StandInPool;
  readonly claims: Claims = new WeakMap();
  #isAdmitting = false;

  constructor(
    pool: StandInPool,
    private readonly options: object,
  ) {
    checkOptions('prismaAdapter()', options, RULES[pool.dialect]);
    this[STAND_IN] = pool;
    this.provider = pool.dialect;
    this.adapterName = pool.dialect === 'postgres' ? '@prisma/adapter-pg' : '@prisma/adapter-mariadb';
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
    const adapter = await (pool.dialect === 'postgres' ? postgresAdapter : mariadbAdapter)(pool, this.options);
    return Object.assign(adapter, { startTransaction: () => startTransaction(adapter, pool.view, this.claims) });
  }
}
