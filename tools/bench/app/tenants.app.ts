import type { PoolConfig } from 'pg';
import { controller, nestModule, service } from './classes.js';
import { PRISMA_CLIENT } from './libraries.js';
import { load } from './packages.js';

const CLIENT_OF = 'CLIENT_OF';

interface Settings {
  style: keyof typeof styles;
  database: { url: string; restrictedRole?: string };
}

interface Operation {
  args: unknown;
  query(args: unknown): unknown;
}

const { PrismaClient } = await import(PRISMA_CLIENT);

/** The ways to have row-level security see the caller's tenant. Each provides a function from a tenant to a client. */
const styles = {
  // A batch of `set_config` and the query. The extended client is kept for each tenant, which spares making it again.
  async extension(pool: PoolConfig) {
    const { PrismaPg } = await load('@prisma/adapter-pg');
    const prisma = new PrismaClient({ adapter: new PrismaPg(pool) });
    function extend(tenant: string) {
      async function $allOperations({ args, query }: Operation) {
        const setTenant = prisma.$executeRaw`SELECT set_config('app.tenant', ${tenant}, TRUE)`;
        return (await prisma.$transaction([setTenant, query(args)]))[1];
      }
      return prisma.$extends({ query: { $allModels: { $allOperations } } });
    }
    const clients = new Map<string, unknown>();
    const useValue = (tenant: string) => clients.get(tenant) ?? clients.set(tenant, extend(tenant)).get(tenant);
    return { imports: [], provider: { useValue } };
  },

  async module(pool: PoolConfig) {
    const { TransactionalModule, TransactionalPool } = await load('nest-execution/pg');
    const { prismaAdapter, transactional } = await load('nest-execution/prisma');
    const tenants = TransactionalModule.forRoot({
      pool,
      tenant: (request: { headers: Record<string, string> }) => request.headers['x-user'],
      localSettings: (tenant: string) => ({ 'app.tenant': tenant }),
    });
    function useFactory(standIn: unknown) {
      const prisma = transactional(new PrismaClient({ adapter: prismaAdapter(standIn) }));
      return () => prisma;
    }
    return { imports: [tenants], provider: { inject: [TransactionalPool], useFactory } };
  },
};

/** A route that reads through Prisma from a table in which every tenant has a row of the same id. */
export async function build({ style, database: { url, restrictedRole } }: Settings) {
  const options = restrictedRole && `-c role=${restrictedRole}`;
  const { imports, provider } = await styles[style]({ connectionString: url, options, max: 10, idleTimeoutMillis: 0 });
  const run = `async run(id, tenant) {
    return (await this.clientOf(tenant).document.findMany({ where: { id } })).map(({ name }) => name).join();
  }`;
  const first = service({ clientOf: CLIENT_OF }, run);
  const body = `const tenant = request.headers['x-user'];
    return { id: request.params.id, result: await this.first.run(Number(request.params.id), tenant) };`;
  const providers = [{ provide: CLIENT_OF, ...provider }, first];
  return { module: nestModule({ imports, providers, controllers: [controller('work', { first }, body)] }) };
}
