// Usage: node transpile.js <module|commonjs> <source folder> <target folder> [<source folder> <target folder>...]
// Turns folders of TypeScript into JavaScript without checking types, which is many times faster than a build.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { compile } from './compile.js';

const [type, ...folders] = process.argv.slice(2);
const options = { module: type === 'module' ? 'ESNext' : 'CommonJS', esModuleInterop: true };

while (folders.length > 0) {
  const [source, target] = folders.splice(0, 2);
  for (const fileName of readdirSync(source, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
    const output = path.join(target, fileName.replace(/\.ts$/, '.js'));
    mkdirSync(path.dirname(output), { recursive: true });
    writeFileSync(output, compile(path.join(source, fileName), options));
  }
}
