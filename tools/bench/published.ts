/** Where a scenario runs. */
export interface Setup {
  node: number;
  nest: number;
  platform: string;
}

export const HEADLINE: Setup = { node: 24, nest: 12, platform: 'fastify' };

export const LIBRARIES = { prisma: 'Prisma', drizzle: 'Drizzle', kysely: 'Kysely', knex: 'Knex' };

const PEERS = ['cls', 'typeorm-transactional'];

const on = (key: string, names: string[], effort: object = { rounds: 10, warmup: 4 }) => ({
  key,
  ...HEADLINE,
  names,
  effort,
});

/**
 * The runs behind docs/performance.md. Together they must stay within ten minutes, and a contender with a database
 * takes about eight seconds. The heap comes last, as it is the only one that needs no idle machine.
 */
export const PUBLISHED = [
  on('find-by', ['manual', 'control', 'module', 'existing', 'unnamed', ...PEERS]),
  on('join', ['manual', 'module', 'prepared']),
  on('insert', ['manual', 'module', 'existing']),
  on('save', ['manual', 'module', 'existing']),
  on('two-inserts', ['manual', 'control', 'module', 'existing', ...PEERS]),
  on('login', ['manual', 'module', ...PEERS], { rounds: 3, warmup: 4 }),
  ...Object.keys(LIBRARIES).flatMap((name) => ['read', 'write'].map((it) => on(`${name}-${it}`, ['manual', 'module']))),
  on('tenants', ['extension', 'module']),
  on('plain', ['singletons', 'control', 'request-scope', 'cls', 'execution', 'live', 'compiled'], {
    rounds: 10,
    warmup: 2,
  }),
  on('untouched', ['stock', 'execution', 'live'], { rounds: 10, warmup: 2 }),
  on('startup', ['stock-5000', 'execution-5000'], { rounds: 3 }),
  on('heap', ['module'], { requests: 100_000 }),
];

/** Tells runs apart, also as the name of a file. */
export const idOf = ({ key, node, nest, platform }: Setup & { key: string }) =>
  `${key}-node${node}-nest${nest}-${platform}`;
