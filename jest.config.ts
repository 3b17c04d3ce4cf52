import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Config } from 'jest';

const PACKAGING = '<rootDir>/integration/packaging';
const ROOTS = ['packages', 'integration', 'sample'];

/** A spec counts as slow if its source shows that it starts processes, generates cases or needs a broker. */
const SIGNS_OF_SLOW =
  /realProject|child_process|tools\/|support\/(page|launch)|pgbouncer|pgpool|fast-check|bullmq|DIFFERENTIAL_|(REDIS|NATS|RABBITMQ)_URL/i;

/** These are slow too, because they wait for locks, timeouts and outages on every backend. */
const SLOW_BY_NAME =
  /\b(docs|servers)\/[^/]+$|\/(contention|early-reads|lost-connection|connections|options|graphql-cases|rehearsal|rollback)\.spec/;

function isSlow(file: string): boolean {
  return (file.startsWith('integration') && SLOW_BY_NAME.test(file)) || SIGNS_OF_SLOW.test(readFileSync(file, 'utf8'));
}

function slowSpecs(): string[] {
  return ROOTS.flatMap((root) => readdirSync(root, { recursive: true }).map((file) => join(root, String(file))))
    .filter((file) => file.endsWith('.spec.ts') && isSlow(file))
    .map((file) => `**/${file}`);
}

/** The same specs run on each major of Nest, in the module format that its users run jest in. */
function project(name: string, format: 'ESNext' | 'CommonJS'): Config {
  const useESM = format === 'ESNext';
  const tsconfig = {
    target: 'ES2022',
    module: format,
    moduleResolution: useESM ? 'Bundler' : 'Node10',
    esModuleInterop: true,
    isolatedModules: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  return {
    displayName: name,
    testEnvironment: 'node',
    roots: ROOTS.map((root) => `<rootDir>/${root}`),
    testMatch: ['**/*.spec.ts'],
    testPathIgnorePatterns: ['/node_modules/', PACKAGING],
    resolver: `<rootDir>/tools/jest/${name}.cjs`,
    // Fastify's middleware plugin requires an ESM-only release of this package, which jest cannot do before Node 24.9.
    moduleNameMapper: { '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp/dist/index.js' },
    extensionsToTreatAsEsm: useESM ? ['.ts'] : [],
    transform: { '\\.ts$': ['ts-jest', { useESM, tsconfig }] },
  };
}

const nest12 = project('nest12', 'ESNext');
const others = [
  project('nest11', 'CommonJS'),
  // These specs start processes that bring their own Nest, so once is enough.
  { ...nest12, displayName: 'packaging', roots: [PACKAGING], testPathIgnorePatterns: [] },
];

/** `quick` and `rest` together run every spec of `all` exactly once. tools/test.js chooses the part. */
const PARTS: Record<string, () => Config[]> = {
  all: () => [nest12, ...others],
  quick: () => [{ ...nest12, testMatch: ['**/*.spec.ts', ...slowSpecs().map((file) => `!${file}`)] }],
  rest: () => [{ ...nest12, testMatch: slowSpecs() }, ...others],
};

const config: Config = {
  projects: PARTS[process.env.TEST_PART ?? 'all'](),
  collectCoverageFrom: ['packages/*/src/**/*.ts', '!**/*.spec.ts'],
  coverageReporters: ['text', 'html'],
  // Specs mostly wait for sockets, so no core is kept free. The cap spares the database's connections.
  maxWorkers: Math.min(availableParallelism(), 4),
  // Node never frees the ES modules that a finished spec loaded.
  workerIdleMemoryLimit: '1GB',
  testTimeout: 30_000,
};

export default config;
