import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';

const read = (file) => readFileSync(file, 'utf8');

const subpaths = Object.keys(JSON.parse(read('package.json')).exports).filter((path) => !path.endsWith('.json'));
const entries = Object.fromEntries(
  subpaths.map((path) => [`nest-execution${path.slice(1)}`, `packages/${path.slice(2) || 'core'}/src/index.ts`]),
);

/** The cells of each table row that starts with code. */
const rowsOf = (text) => (text.match(/^\| `.*/gm) ?? []).map((row) => row.split('|').slice(1, -1));

/** The name at the start of each code span. */
const namesIn = (text) => [...text.matchAll(/`@?([\w/-]+)[^`]*`/g)].map(([, name]) => name);

/** The name and the class of each error that `module` exports. The page of errors must list these. */
async function errorsOf(module) {
  const { ExecutionError } = await import('nest-execution');
  const exports = Object.entries(await import(module));
  return exports.filter(([, value]) => Object.prototype.isPrototypeOf.call(ExecutionError, value));
}

describe('the page of errors', () => {
  const listed = rowsOf(read('docs/errors.md')).map(([code, type]) => namesIn(code + type).join(' '));

  it('lists exactly the exported errors, each under its own code', async () => {
    const exported = new Set();
    for (const module of Object.keys(entries)) {
      for (const [name, { code }] of await errorsOf(module)) exported.add(`${code} ${name}`);
    }
    expect(listed.toSorted()).toEqual([...exported].sort());
  });

  it('lists every code that the source declares, exported or not', () => {
    const declared = Object.values(entries)
      .map((entry) => entry.replace('/index.ts', ''))
      .concat('packages/common/src')
      .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => `${folder}/${file}`))
      .filter((file) => file.endsWith('.ts'))
      .flatMap((file) => [...read(file).matchAll(/override readonly code\b.*'(\w+)'/g)].map(([, code]) => code));
    expect(listed.map((row) => row.split(' ')[0]).sort()).toEqual(declared.sort());
  });
});
