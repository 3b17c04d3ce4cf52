import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { run } from './commands.js';

/** Writes the examples of the page on testing into a folder of `app`, with `test` and `expect` from `globals`. */
async function writeExamples(app, folder, globals) {
  mkdirSync(path.join(app.cwd, folder));
  await run(process.execPath, ['tools/docs/extract.js', 'docs/guides/testing.md', path.join(app.cwd, folder)]);
  for (const name of readdirSync(path.join(app.cwd, folder))) {
    const file = path.join(folder, name);
    app.write(file, readFileSync(path.join(app.cwd, file), 'utf8').replace('@jest/globals', globals));
  }
}

/** Each writes its set-up into an app, and gives the arguments with which Node runs the examples. */
export const TEST_RUNNERS = {
  async jest(app, { type }, compilerOptions) {
    await writeExamples(app, 'jest', '@jest/globals');
    const useESM = type === 'module';
    const tsconfig = { ...compilerOptions, rootDir: '.', isolatedModules: true };
    app.write('jest.config.json', {
      roots: ['jest'],
      extensionsToTreatAsEsm: useESM ? ['.ts'] : [],
      moduleNameMapper: { '^(\\./orders)\\.js$': '$1' },
      transform: { '\\.ts$': ['ts-jest', { useESM, tsconfig }] },
    });
    return [...(useESM ? ['--experimental-vm-modules'] : []), 'node_modules/jest/bin/jest.js', '--runInBand'];
  },

  async Vitest(app) {
    await writeExamples(app, 'vitest', 'vitest');
    app.write('vitest/tsconfig.json', { extends: '../tsconfig.json', include: ['.'] });
    app.write(
      'vitest.config.mjs',
      `import swc from 'unplugin-swc';
      export default { test: { dir: 'vitest' }, plugins: [swc.vite({ module: { type: 'es6' } })] };`,
    );
    return ['node_modules/vitest/vitest.mjs', 'run'];
  },
};
