import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { installMissing } from '../support/install.js';
import { root } from '../support/root.js';

const INSTALLS = { 11: 'tools/installs/nest11', 12: '.' };
const OWN_INSTALL = 'tools/bench/install';
export const APP = 'tools/bench/app';

const execute = (command, ...args) => promisify(execFile)(command, args, { cwd: root });

export function temporaryFolder(defer) {
  const folder = mkdtempSync(path.join(tmpdir(), 'nest-execution-bench-'));
  defer(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/**
 * Lays out a temporary project in which Node's own resolution finds one major of Nest, the peers and the package.
 * Nest is linked one folder up; whatever imports Nest is copied, since a link would resolve from where it points.
 */
export async function createProject(nest, packed, defer) {
  await installMissing(INSTALLS[nest]);
  await installMissing(OWN_INSTALL);
  const outer = temporaryFolder(defer);
  symlinkSync(path.join(root, INSTALLS[nest], 'node_modules'), path.join(outer, 'node_modules'), 'junction');

  const folder = path.join(outer, 'project');
  mkdirSync(folder);
  const copy = (from, to) =>
    cpSync(path.resolve(root, from), path.join(folder, to), { recursive: true, dereference: true });
  copy(`${OWN_INSTALL}/node_modules`, 'node_modules');
  for (const file of ['package.json', 'dist']) copy(path.join(packed, file), `node_modules/nest-execution/${file}`);
  copy(APP, 'app');
  await execute(process.execPath, 'tools/typescript/transpile.js', 'module', APP, path.join(folder, 'app'));
  writeFileSync(path.join(folder, 'package.json'), '{ "type": "module" }\n');

  function versionOf(name) {
    const manifest = [folder, outer]
      .map((base) => path.join(base, 'node_modules', name, 'package.json'))
      .find(existsSync);
    return JSON.parse(readFileSync(manifest, 'utf8')).version;
  }
  return { entry: path.join(folder, 'app/main.js'), versionOf };
}
