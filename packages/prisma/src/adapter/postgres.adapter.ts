import { installedVersion, UnsupportedVersionError } from '../../../common/src/index.js';
import { type DriverAdapter, SUPPORTED } from '../internals.js';
import { loadPostgres } from './load.js';

const PACKAGE = '@prisma/adapter-pg';

export async function postgresAdapter(pool: object, options: object): Promise<DriverAdapter> {
  const { PrismaPg } = await loadPostgres();
  // It takes only a pool of its own copy of pg. So it makes one, which ends before it has ever connected.
  const stock = await new PrismaPg({}, options).connect();
  await stock.dispose();
  const adapter: typeof stock = Object.assign(Object.create(stock), { client: pool, dispose: async () => {} });
  if ((adapter.underlyingDriver() as unknown) === pool) return adapter;
  throw new UnsupportedVersionError(PACKAGE, installedVersion(PACKAGE), SUPPORTED, 'the client of its adapter');
}
