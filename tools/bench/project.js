import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { installMissing } from '../support/install.js';
import { root } from '../support/root.js';

const INSTALLS = { 11: 'tools/installs/nest11', 12: '.' };
const OWN_INSTALL = 'tools/bench/install';
const REPORTED = ['@nestjs/core', 'fastify', 'express', 'typeorm', 'pg'];
const PEERS = ['nestjs-cls', '@nestjs-cls/transactional', 'typeorm-transactional'];

/**
 * Lays out a temporary project in which Node's own resolution finds one major of Nest, the peers and the built package.
 * Nest is linked one folder up; whatever imports Nest is copied, since a link would resolve from where it points.
 */
export async function createProject(nest, defer) {
  await installMissing(INSTALLS[nest]);
  await installMissing(OWN_INSTALL);
  const outer = mkdtempSync(path.join(tmpdir(), 'nest-execution-bench-'));
  defer(() => rmSync(outer, { recursive: true, force: true }));
  symlinkSync(path.join(root, INSTALLS[nest], 'node_modules'), path.join(outer, 'node_modules'), 'junction');

  const folder = path.join(outer, 'project');
  mkdirSync(folder);
  const copy = (from, to) => cpSync(path.join(root, from), path.join(folder, to), { recursive: true });
  copy(`${OWN_INSTALL}/node_modules`, 'node_modules');
  for (const file of ['package.json', 'dist']) copy(file, `node_modules/nest-execution/${file}`);
  copy('tools/bench/app', 'app');
  writeFileSync(path.join(folder, 'package.json'), '{ "type": "module" }\n');

  const version = (base) => (name) =>
    `${name} ${JSON.parse(readFileSync(path.join(base, 'node_modules', name, 'package.json'), 'utf8')).version}`;
  return {
    entry: path.join(folder, 'app/main.js'),
    versions: [...REPORTED.map(version(outer)), ...PEERS.map(version(folder))],
  };
}
