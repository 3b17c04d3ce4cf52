import { InvalidUsageError } from '../../../common/src/index.js';

// An application has no reason to install the adapter of the other server. A bundler accepts that only inside `try`.

export async function loadPostgres(): Promise<typeof import('@prisma/adapter-pg')> {
  try {
    return await import('@prisma/adapter-pg');
  } catch (error) {
    throw explained('@prisma/adapter-pg', error);
  }
}

export async function loadMariadb(): Promise<typeof import('@prisma/adapter-mariadb')> {
  try {
    return await import('@prisma/adapter-mariadb');
  } catch (error) {
    throw explained('@prisma/adapter-mariadb', error);
  }
}

function explained(name: string, cause: unknown): unknown {
  if (!String(Object(cause).code).endsWith('MODULE_NOT_FOUND')) return cause;
  return new InvalidUsageError(`prismaAdapter() needs ${name} for this pool.\nRun: npm install ${name}`, { cause });
}
