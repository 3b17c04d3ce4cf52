import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

// `import` would first scan all of the compiler for its export names.
const ts = createRequire(import.meta.url)('typescript');

const OWN_PACKAGE = /^nest-execution(?:\/([\w-]+))?$/;
const compilerOptions = {
  target: 'ES2022',
  module: 'ESNext',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  inlineSourceMap: true,
};

function sourceOf(specifier, parentURL) {
  const own = OWN_PACKAGE.exec(specifier);
  if (own) return new URL(`../../packages/${own[1] ?? 'core'}/src/index.ts`, import.meta.url);
  if (!specifier.startsWith('.') || !parentURL || parentURL.includes('/node_modules/')) return undefined;
  const source = new URL(specifier.replace(/\.js$/, '.ts'), parentURL);
  return existsSync(source) ? source : undefined;
}

export function resolve(specifier, context, next) {
  return next(sourceOf(specifier, context.parentURL)?.href ?? specifier, context);
}

export function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context);
  const fileName = fileURLToPath(url);
  const { outputText } = ts.transpileModule(readFileSync(fileName, 'utf8'), { fileName, compilerOptions });
  return { format: 'module', source: outputText, shortCircuit: true };
}
