import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { launch } from './processes.js';
import { root } from './root.js';
import { ToolError } from './tool.js';

const readJson = (...parts) => JSON.parse(readFileSync(path.join(...parts), 'utf8'));

function isInstalled(folder) {
  const { dependencies, devDependencies } = readJson(folder, 'package.json');
  const { packages } = readJson(folder, 'package-lock.json');
  // npm writes this file last, so an interrupted install lacks it.
  if (!existsSync(path.join(folder, 'node_modules/.package-lock.json'))) return false;
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const manifest = path.join(folder, 'node_modules', name, 'package.json');
    return existsSync(manifest) && readJson(manifest).version === packages[`node_modules/${name}`]?.version;
  });
}

/** Installs the locked dependencies of a folder of the checkout, unless they are there. No install script runs. */
export async function installMissing(relativeFolder = '.') {
  const cwd = path.resolve(root, relativeFolder);
  if (isInstalled(cwd)) return;
  console.error(`Installing the dependencies of ${path.join(relativeFolder, 'package.json')}...`);
  // An outer npm command hands its flags down through the environment, hence `--no-dry-run`.
  const flags = ['--no-save', '--ignore-scripts', '--include=dev', '--no-dry-run', '--no-audit', '--no-fund'];
  // Standard output is left to the tool: `npm pack` prints the name of the tarball there.
  const npm = launch('npm', ['install', ...flags], { cwd, stdio: ['ignore', 2, 2] });
  if ((await npm.exited) !== 0) throw new ToolError(`npm install failed in ${cwd}.`);
}
