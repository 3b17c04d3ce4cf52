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
const DATABASE_LIBRARIES = {
  regex: '^(typeorm|@nestjs/typeorm|pg)(/|$)',
  message: 'Only a driver knows a database library: the others must load without it.',
};

const BASE = ['common/src/index', 'core/src/index', 'core/src/extension'];

/** What each package may import from the others. */
const PACKAGES = {
  common: [],
  core: ['common/src/.+'],
  context: BASE,
  transactions: BASE,
  typeorm: [...BASE, 'transactions/src/.+'],
  pg: [...BASE, 'transactions/src/.+'],
  testing: ['[^/]+/src/(index|extension)'],
};
const DRIVERS = ['typeorm', 'pg', 'testing'];

/** The folders of core, lowest first. Each may import those before it. */
const CORE_LAYERS = ['graph', 'plan', 'run', 'nest', 'api'];

function restrict(files, patterns) {
  return { files, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

function packagePatterns(name) {
  const allowed = PACKAGES[name];
  const siblings = {
    regex: `^(\\.\\./)+(?!(${allowed.join('|')})\\.js$)[^./]+/src/`,
    message: `packages/${name} may import from other packages only: ${allowed.join(', ') || 'nothing'}.`,
  };
  return [siblings, OWN_NAME, ...(DRIVERS.includes(name) ? [] : [DATABASE_LIBRARIES])];
}

function coreLayer(layer, index) {
  const above = CORE_LAYERS.slice(index + 1).map((name) => `${name}/`);
  const upwards = {
    regex: `^(\\.\\./)+(${[...above, 'index\\.js', 'extension\\.js'].join('|')})`,
    message: `Imports in core point one way: ${CORE_LAYERS.join(' <- ')} <- the entries.`,
  };
  const internals = layer === 'nest' ? [] : [NEST_INTERNALS];
  return restrict([`packages/core/src/${layer}/**`], [...packagePatterns('core'), upwards, ...internals]);
}

/** ESLint settings that hold the direction of imports. For any file, the last entry that matches it applies. */
export const boundaries = [
  restrict(['**/*.{ts,js,cjs,mjs}'], [NEST_INTERNALS]),
  restrict(['integration/**', 'sample/**'], [NEST_INTERNALS, OWN_SOURCE]),
  ...Object.keys(PACKAGES).map((name) =>
    restrict([`packages/${name}/src/**`], [...packagePatterns(name), NEST_INTERNALS]),
  ),
  ...CORE_LAYERS.map(coreLayer),
];
