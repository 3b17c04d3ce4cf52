import { createRequire } from 'node:module';

/** What the benchmark asked this process to be: `{ app, nest, platform, ...options of the app }`. */
export const settings = JSON.parse(process.argv[2]);

const require = createRequire(import.meta.url);

/** Loads a package the way users of this Nest do: as CommonJS on 11, as ESM on 12. */
export const load = async (name) => (settings.nest === 11 ? require(name) : import(name));

await load('reflect-metadata');
export const common = await load('@nestjs/common');
export const core = await load('@nestjs/core');
