// Generates the client of each Prisma schema in the checkout, or of those under the folders that are named.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../support/root.js';
import { runTool, ToolError } from '../support/tool.js';

const CLI = 'node_modules/prisma/build/index.js';

// A client runs only on the release that generated it, and the stack that is under test may have its own.
const stack = process.env.NEST12_INSTALL ?? process.env.NEST11_INSTALL;
const install = stack && existsSync(path.join(stack, CLI)) ? stack : root;

// The CLI would report its use, and download an engine that only migrations need. Any program can stand for that.
const OFFLINE = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };

function schemasUnder(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const file = path.join(folder, entry.name);
    if (entry.isDirectory()) return ['node_modules', 'generated'].includes(entry.name) ? [] : schemasUnder(file);
    return file.endsWith('.prisma') ? [file] : [];
  });
}

/** The CLI looks for its runtime beside the schema. Before 7, the schema also names the engine and a URL, and a client
 * loads only in the module format that it was made for. */
function copyInStack(text: string, folder: string, release: string): string {
  const isSix = JSON.parse(release).version.startsWith('6.');
  const output = `output = ${JSON.stringify(folder)}${isSix ? '\nengineType = "client"' : ''}`;
  const format = `moduleFormat = "${process.env.NEST12_INSTALL ? 'esm' : 'cjs'}"`;
  const moved = text.replace(/^\s*output\s*=.*/m, () => output).replace(/^\s*moduleFormat\s*=.*/m, format);
  const copy = path.join(install, 'schema.prisma');
  writeFileSync(copy, isSix ? moved.replace(/^datasource .*/m, '$&\nurl = env("DATABASE_URL")') : moved);
  return copy;
}

function generate(schema: string): void {
  const text = readFileSync(schema, 'utf8');
  const output = /^\s*output\s*=\s*"(.+)"/m.exec(text)?.[1];
  if (!output) throw new ToolError(`The generator of ${schema} has no output. Name a folder under generated/.`);
  const folder = path.resolve(path.dirname(schema), output);
  const stampFile = path.join(folder, '.stamp');
  const release = readFileSync(path.join(install, 'node_modules/prisma/package.json'), 'utf8');
  const stamp = createHash('sha256').update(text).update(release).update(install).digest('hex');
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp) return;

  console.error(`Generating the Prisma client of ${path.relative(root, schema)}...`);
  // The hints include a survey, which asks a server.
  const args = [
    CLI,
    'generate',
    '--no-hints',
    '--schema',
    install === root ? schema : copyInStack(text, folder, release),
  ];
  const cli = spawnSync(process.execPath, args, {
    cwd: install,
    env: { ...process.env, ...OFFLINE },
    stdio: ['ignore', 'ignore', 2],
  });
  if (cli.status !== 0) throw new ToolError(`Prisma could not generate the client of ${schema}.`);
  writeFileSync(stampFile, stamp);
}

await runTool(async () => {
  const named = process.argv.slice(2);
  const folders = named.length > 0 ? named : ['integration', 'sample', 'tools/bench'];
  for (const schema of folders.flatMap((folder) => schemasUnder(path.resolve(root, folder)))) generate(schema);
});
