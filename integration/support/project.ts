import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll } from '@jest/globals';

const type = typeof module === 'undefined' ? 'module' : 'commonjs';

/** The major of Nest that this jest project runs on. */
export const nestMajor = type === 'module' ? 12 : 11;

const install = process.env[`NEST${nestMajor}_INSTALL`] ?? (nestMajor === 11 ? 'tools/installs/nest11' : '.');

/** The version of a dependency that this jest project runs on. */
export function versionOf(dependency) {
  return JSON.parse(readFileSync(join(install, 'node_modules', dependency, 'package.json'), 'utf8')).version;
}

function link(target, path) {
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(resolve(target), path);
}

/**
 * Lays out the TypeScript in `source` as a user's app, on this jest project's Nest and module format, for specs that
 * need Node's own module loader. `packages` are the folders of `packages/` that it needs beside core. `libraries` is
 * a further install, and `aliases` gives packages of it other names.
 */
export function realProject(source, { packages = [], libraries, aliases = {} } = {}) {
  const children = [];
  let top, app;

  beforeAll(async () => {
    app = top = mkdtempSync(join(tmpdir(), 'nest-execution-project-'));
    // With --preserve-symlinks, a package finds its peers in the layers above its own.
    for (const layer of ['.', install, ...(libraries ? [libraries] : [])]) {
      link(join(layer, 'node_modules'), join(app, 'node_modules'));
      app = join(app, 'app');
    }
    for (const [name, alias] of Object.entries(aliases)) {
      link(join(libraries, 'node_modules', alias), join(app, 'node_modules', name));
    }

    const own = join(app, 'node_modules/nest-execution');
    const folders = ['common', 'core', ...packages].flatMap((name) => [`packages/${name}/src`, join(own, name, 'src')]);
    await promisify(execFile)(process.execPath, ['tools/typescript/transpile.js', type, source, app, ...folders]);
    const exports = { '.': './core/src/index.js', './*': './*/src/index.js' };
    writeFileSync(join(own, 'package.json'), JSON.stringify({ type, exports }));
    writeFileSync(join(app, 'package.json'), JSON.stringify({ type }));
  }, 120_000);

  afterAll(async () => {
    for (const { child } of children) child.kill('SIGKILL');
    await Promise.all(children.map(({ closed }) => closed));
    rmSync(top, { recursive: true, force: true });
  });

  /** Runs `main.ts`. Gives the `message` that it first sends, or else the `code` and `stderr` that it ends with. */
  async function start(args, env = {}) {
    const options = { cwd: tmpdir(), execArgv: ['--preserve-symlinks'], stdio: ['ignore', 'ignore', 'pipe', 'ipc'] };
    const child = fork(join(app, 'main.js'), args, { ...options, env: { ...process.env, ...env } });
    let stderr = '';
    child.stderr.on('data', (chunk) => (stderr += chunk));
    const closed = once(child, 'close').then(([code]) => ({ code, stderr }));
    children.push({ child, closed });
    return Promise.race([closed, once(child, 'message').then(([message]) => ({ message }))]);
  }

  return { start };
}
