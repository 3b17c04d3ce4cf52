import { availableParallelism } from 'node:os';
import type { Config } from 'jest';

const PACKAGING = '<rootDir>/integration/packaging';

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
    roots: ['<rootDir>/packages', '<rootDir>/integration', '<rootDir>/sample'],
    testMatch: ['**/*.spec.ts'],
    testPathIgnorePatterns: ['/node_modules/', PACKAGING],
    resolver: `<rootDir>/tools/jest/${name}.cjs`,
    // Fastify's middleware plugin requires an ESM-only release of this package, which jest cannot do before Node 24.9.
    moduleNameMapper: { '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp/dist/index.js' },
    extensionsToTreatAsEsm: useESM ? ['.ts'] : [],
    transform: { '\\.ts$': ['ts-jest', { useESM, tsconfig }] },
  };
}

const config: Config = {
  projects: [
    project('nest12', 'ESNext'),
    project('nest11', 'CommonJS'),
    // These specs start processes that bring their own Nest, so once is enough.
    { ...project('nest12', 'ESNext'), displayName: 'packaging', roots: [PACKAGING], testPathIgnorePatterns: [] },
  ],
  // Specs mostly wait for sockets, so no core is kept free. The cap spares the database's connections.
  maxWorkers: Math.min(availableParallelism(), 4),
  // Node never frees the ES modules that a finished spec loaded.
  workerIdleMemoryLimit: '1GB',
  testTimeout: 30_000,
};

export default config;
