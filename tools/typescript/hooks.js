import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { compile } from './compile.js';

const OWN_PACKAGE = /^nest-execution(?:\/([\w-]+))?$/;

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
  const source = compile(fileURLToPath(url), { module: 'ESNext', inlineSourceMap: true });
  return { format: 'module', source, shortCircuit: true };
}
