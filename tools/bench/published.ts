/** Where a scenario runs. */
export interface Setup {
  node: number;
  nest: number;
  platform: string;
}

export const HEADLINE: Setup = { node: 24, nest: 12, platform: 'fastify' };

export const ROUTES = ['find', 'find-by', 'parallel', 'login', 'two-inserts', 'transaction'];

export const LIBRARIES = { prisma: 'Prisma', drizzle: 'Drizzle', kysely: 'Kysely', knex: 'Knex' };

const on = (key: string, setup: Partial<Setup> & { names?: string[] } = {}) => ({
  key,
  ...HEADLINE,
  ...setup,
});

/** The runs behind docs/performance.md. The heap comes last, as it is the only one that needs no idle machine. */
export const PUBLISHED = [
  ...ROUTES.map((key) => on(key)),
  ...Object.keys(LIBRARIES).flatMap((library) => [on(`${library}-read`), on(`${library}-write`)]),
  on('plain'),
  on('plain', { nest: 11 }),
  on('plain', { platform: 'express' }),
  on('plain', { node: 20 }),
  on('untouched'),
  on('startup', { names: ['stock-5000', 'execution-5000'] }),
  on('heap'),
];

/** Tells runs apart, also as the name of a file. */
export const idOf = ({ key, node, nest, platform }: Setup & { key: string }) =>
  `${key}-node${node}-nest${nest}-${platform}`;
