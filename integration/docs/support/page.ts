import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { afterAll } from '@jest/globals';

/** A folder for this spec file. It is in the checkout, so that imports resolve, and git and the linters ignore it. */
export function scratchFolder() {
  const parent = path.resolve('integration/docs/dist');
  mkdirSync(parent, { recursive: true });
  const folder = mkdtempSync(path.join(parent, 'page-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  return folder;
}

/**
 * The code on a page of the docs: `schema` is its SQL, and `load` imports the block of that name. `replacements` names
 * the blocks that take the place of others.
 */
export function codeOf(page, replacements = {}) {
  const folder = scratchFolder();
  execFileSync(process.execPath, ['tools/docs/extract.js', page, folder]);
  for (const [name, other] of Object.entries(replacements))
    copyFileSync(path.join(folder, other), path.join(folder, name));
  return {
    schema: readFileSync(path.join(folder, 'schema.sql'), 'utf8'),
    load: (name) => import(path.join(folder, name)),
  };
}
