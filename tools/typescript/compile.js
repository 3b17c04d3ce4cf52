// JavaScript, since this is what lets the other tools be TypeScript.
import { createHash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { root } from '../support/root.js';

const CACHE = path.join(root, 'node_modules/.cache/transpiled');
const SHARED_OPTIONS = { target: 'ES2022', experimentalDecorators: true, emitDecoratorMetadata: true };

// `import` would first scan all of the compiler for its export names.
const require = createRequire(import.meta.url);
const { version } = require('typescript/package.json');

function keep(file, text) {
  try {
    mkdirSync(CACHE, { recursive: true });
    // Written aside, so that another process never reads half of it.
    const draft = `${file}.${randomUUID()}`;
    writeFileSync(draft, text);
    renameSync(draft, file);
  } catch {
    // A checkout that cannot be written to is only slower.
  }
}

/**
 * The JavaScript of one TypeScript file, without checking its types. Results are cached by their input, because specs
 * and tools start many processes from the same source, and loading the compiler takes longer than most of them run.
 */
export function compile(fileName, options) {
  const text = readFileSync(fileName, 'utf8');
  const compilerOptions = { ...SHARED_OPTIONS, ...options };
  const input = JSON.stringify([version, compilerOptions, path.basename(fileName), text]);
  const cached = path.join(CACHE, createHash('sha256').update(input).digest('hex'));
  if (existsSync(cached)) return readFileSync(cached, 'utf8');
  const { outputText } = require('typescript').transpileModule(text, { fileName, compilerOptions });
  keep(cached, outputText);
  return outputText;
}
