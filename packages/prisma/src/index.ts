export { prismaAdapter } from './adapter/prisma-adapter.js';
export type { PrismaAdapterOptions } from './adapter/prisma-adapter.js';
export { transactional } from './client/transactional.js';
