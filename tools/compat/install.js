import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { launch } from '../support/processes.js';
import { root } from '../support/root.js';
import { ToolError } from '../support/tool.js';

const FLAGS = ['--no-package-lock', '--ignore-scripts', '--no-dry-run', '--no-audit', '--no-fund', '--loglevel=error'];

// A library that the specs use may ask for a later Nest than the one under test, and npm's search for a way out may
// never end. Each stack names the peers that it needs.
const AS_NAMED = '--legacy-peer-deps';

/** Where a stack is installed: outside the workspaces and jest's roots. */
export const folderOf = (name) => path.join(root, 'tools/compat/installs', name);

/** Installs a stack afresh and without a lockfile, so that each range gives its newest release. */
export async function installStack(name, dependencies) {
  const cwd = folderOf(name);
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd, { recursive: true });
  writeFileSync(path.join(cwd, 'package.json'), JSON.stringify({ name, private: true, dependencies }, null, 2));
  if ((await launch('npm', ['install', AS_NAMED, ...FLAGS], { cwd }).exited) !== 0) {
    throw new ToolError(`npm install failed in ${cwd}.`);
  }
}

/** The versions of the main packages that a stack holds, as text. */
export function versionsOf(name) {
  const manifestOf = (dependency) => path.join(folderOf(name), 'node_modules', dependency, 'package.json');
  return ['@nestjs/core', 'typeorm', 'pg', '@prisma/client', 'drizzle-orm', 'kysely', 'knex']
    .filter((dependency) => existsSync(manifestOf(dependency)))
    .map((dependency) => `${dependency} ${JSON.parse(readFileSync(manifestOf(dependency), 'utf8')).version}`)
    .join(', ');
}
