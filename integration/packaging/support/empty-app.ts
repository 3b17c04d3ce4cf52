import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { run } from './commands.js';

const readJson = (...parts) => JSON.parse(readFileSync(path.join(...parts), 'utf8'));

/** The names under which the package can be imported, for each entry whose source exists. */
export const entries = Object.keys(readJson('package.json').exports)
  .filter((subpath) => existsSync(`packages/${subpath === '.' ? 'core' : subpath}/src/index.ts`))
  .map((subpath) => path.posix.join('nest-execution', subpath));

/** An app outside the checkout that holds the fixtures and the bank's source, and no dependency yet. */
export function emptyApp(cwd, { type, lockfile }) {
  const write = (file, content) =>
    writeFileSync(path.join(cwd, file), typeof content === 'string' ? content : JSON.stringify(content));
  const locked = (name) => {
    const found = [lockfile, 'package-lock.json'].map((file) => readJson(file).packages[`node_modules/${name}`]);
    return `${name}@${found.find(Boolean).version}`;
  };

  mkdirSync(cwd);
  cpSync('integration/packaging/app', path.join(cwd, 'src'), { recursive: true });
  cpSync('integration/packaging/app/webpack.config.cjs', path.join(cwd, 'webpack.config.cjs'));
  const isModuleFile = (file) => !['main.ts', 'demo.ts'].includes(path.basename(file));
  cpSync('sample/bank/src', path.join(cwd, 'src/bank'), { recursive: true, filter: isModuleFile });
  write('src/entries.ts', entries.map((entry, index) => `export * as entry${index} from '${entry}';\n`).join(''));
  write('package.json', { name: 'app', private: true, type });

  return {
    cwd,
    write,
    /** A package at the version that this repository tests. */
    locked,
    install: (packages) => run('npm', ['install', '--prefer-offline', '--ignore-scripts', ...packages], { cwd }),
    bin: (name, args) => run(path.join(cwd, 'node_modules/.bin', name), args, { cwd }),
    node: (args) => run(process.execPath, args, { cwd }),
  };
}
