/** The packages of the libraries that run on a TransactionalPool. Their releases have the stacks below. */
export const LIBRARY = /^(?:@prisma\/.+|prisma|drizzle-orm|kysely|knex)$/;

const PRISMA = ['prisma', '@prisma/client', '@prisma/adapter-pg', '@prisma/adapter-mariadb'];

// Prisma's CLI brings an old mysql2, which the specs would otherwise find first.
const prisma = (release: string) => ({
  ...Object.fromEntries(PRISMA.map((name) => [name, release])),
  mysql2: '^3.27.0',
});

/** No library depends on the release of Nest, so everything else comes from the root. */
function stack(name: string, dependencies: Record<string, string>) {
  return { name, install: name, major: 12, dependencies, specs: ['integration/libraries/'] };
}

/** The two ends of each range that `transactional` accepts, and the first release of Prisma's later major. */
export const LIBRARY_STACKS = [
  // Drizzle 0.45.0 works only through transactional(), and some specs leave that out.
  stack('libraries-oldest', { ...prisma('6.19.0'), 'drizzle-orm': '0.45.1', kysely: '0.28.0', knex: '3.3.0' }),
  stack('prisma7.0', prisma('7.0.0')),
  stack('libraries-newest', { ...prisma('^7.0.0'), 'drizzle-orm': '1.0.0-rc.6', kysely: '^0.29.0', knex: '^3.3.0' }),
];
