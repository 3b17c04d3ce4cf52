const NEST_INTERNALS = {
  regex: '^@nestjs/[^/]+/',
  message: "Nest's internals are touched only in packages/core/src/nest/.",
};
const OWN_NAME = {
  regex: '^@?nest-execution(/|$)',
  message: 'Packages import each other by relative path.',
};
const OWN_SOURCE = {
  regex: '^@nest-execution/|^nest-execution/.+/|^(\\.\\./)+(packages|dist)/',
  message: 'Use the public API: nest-execution or one of its subpaths.',
};
const DATABASE_LIBRARY = '(typeorm|@nestjs/typeorm|pg|mysql2|prisma|@prisma/[^/]+|drizzle-orm|kysely|knex)';

const BASE = ['common/src/index', 'core/src/index', 'core/src/extension'];
const DRIVER = [...BASE, 'transactions/src/.+'];

/** What each package may import from the others, and the database libraries that it may load, or know as `types`. */
const PACKAGES = {
  common: { siblings: [] },
  core: { siblings: ['common/src/.+'] },
  context: { siblings: BASE },
  transactions: { siblings: BASE },
  typeorm: { siblings: DRIVER, loads: DATABASE_LIBRARY },
  pg: { siblings: DRIVER, loads: 'pg' },
  mysql2: { siblings: DRIVER, loads: 'mysql2' },
  prisma: { siblings: DRIVER, loads: '(prisma|@prisma/[^/]+)' },
  drizzle: { siblings: DRIVER, types: 'drizzle-orm' },
  kysely: { siblings: DRIVER, loads: 'kysely' },
  knex: { siblings: DRIVER, types: 'knex' },
  'typeorm-transactional': { siblings: [...DRIVER, 'typeorm/src/.+'], loads: '(typeorm|@nestjs/typeorm)' },
  opentelemetry: { siblings: DRIVER },
  testing: { siblings: ['[^/]+/src/(index|extension)'], loads: DATABASE_LIBRARY },
};

const ENTRIES = ['index.js', 'extension.js'];

// Folders, lowest first. Each may import those before it.
const CORE_LAYERS = ['graph', 'plan', 'run', 'nest', 'api'];
const NEST_LAYERS = ['patch', 'container', 'pipeline', 'calls', 'transports'];
const TRANSACTION_LAYERS = [
  'sql',
  'servers',
  'connection',
  'transaction',
  'propagation',
  'nest',
  'adoption',
  'drivers',
  'effects',
];

/** A folder or a file each in `transports/`. */
const TRANSPORTS = ['http', 'rpc', 'ws', 'graphql', 'external', 'bullmq', 'schedule', 'events', 'cqrs'];

function restrict(files, patterns, ignores = []) {
  return { files, ignores, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

function packagePatterns(name) {
  const { siblings, loads, types } = PACKAGES[name];
  const others = {
    regex: `^(\\.\\./)+(?!(${siblings.join('|')})\\.js$)[^./]+/src/`,
    message: `packages/${name} may import from other packages only: ${siblings.join(', ') || 'nothing'}.`,
  };
  const own = loads ?? types;
  const libraries = {
    regex: `^${own ? `(?!${own}(/|$))` : ''}${DATABASE_LIBRARY}(/|$)`,
    message: 'Only its own driver knows a database library: the others must load without it.',
  };
  const asTypes = {
    regex: `^${types}(/|$)`,
    allowTypeImports: true,
    message: "This driver works on the application's objects, so it imports only the types of its library.",
  };
  return [others, OWN_NAME, libraries, ...(types ? [asTypes] : [])];
}

/** Refuses imports of the layers after `layer`, and of the files `above` them all. */
function upwards(layers, layer, above) {
  const higher = [...layers.slice(layers.indexOf(layer) + 1).map((name) => `${name}/`), ...above];
  // From inside a layer, `./` leads only to more of that layer.
  const way = layer === undefined ? '(\\./|(\\.\\./)+)' : '(\\.\\./)+';
  return {
    regex: `^${way}(${higher.join('|').replaceAll('.', '\\.')})`,
    message: `Imports point one way: ${[...layers, above.join(', ')].join(' <- ')}.`,
  };
}

function coreLayer(layer) {
  const internals = layer === 'nest' ? [] : [NEST_INTERNALS];
  return [...packagePatterns('core'), upwards(CORE_LAYERS, layer, ENTRIES), ...internals];
}

function nestLayer(layer) {
  return [...coreLayer('nest'), upwards(NEST_LAYERS, layer, ['install.js'])];
}

function transport(name) {
  const others = {
    regex: `^(\\.\\.?/)+(transports/)?(${TRANSPORTS.filter((other) => other !== name).join('|')})(/|\\.seam\\.js)`,
    message: 'No transport imports another. What two of them share belongs in a lower layer.',
  };
  const path = `packages/core/src/nest/transports/${name}`;
  return restrict([`${path}/**`, `${path}.seam.ts`], [...nestLayer('transports'), others]);
}

function transactionLayer(layer) {
  return [...packagePatterns('transactions'), NEST_INTERNALS, upwards(TRANSACTION_LAYERS, layer, ENTRIES)];
}

/** ESLint settings that hold the direction of imports. For any file, the last entry that matches it applies. */
export const boundaries = [
  restrict(['**/*.{ts,js,cjs,mjs}'], [NEST_INTERNALS]),
  restrict(['integration/**', 'sample/**'], [NEST_INTERNALS, OWN_SOURCE]),
  ...Object.keys(PACKAGES).map((name) =>
    restrict([`packages/${name}/src/**`], [...packagePatterns(name), NEST_INTERNALS]),
  ),
  ...CORE_LAYERS.map((layer) => restrict([`packages/core/src/${layer}/**`], coreLayer(layer))),
  ...NEST_LAYERS.map((layer) => restrict([`packages/core/src/nest/${layer}/**`], nestLayer(layer))),
  ...TRANSPORTS.map(transport),
  restrict(['packages/transactions/src/{*,{errors,options,driver}/**}'], transactionLayer(undefined), [
    'packages/transactions/src/{index,extension}.ts',
  ]),
  ...TRANSACTION_LAYERS.map((layer) => restrict([`packages/transactions/src/${layer}/**`], transactionLayer(layer))),
];
