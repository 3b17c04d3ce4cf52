// Usage: node transpile.js <module|commonjs> <source folder> <target folder> [<source folder> <target folder>...]
// Turns folders of TypeScript into JavaScript without checking types, which is many times faster than a build.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';

const ts = createRequire(import.meta.url)('typescript');

const [type, ...folders] = process.argv.slice(2);
const compilerOptions = {
  target: 'ES2022',
  module: type === 'module' ? 'ESNext' : 'CommonJS',
  esModuleInterop: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

while (folders.length > 0) {
  const [source, target] = folders.splice(0, 2);
  for (const fileName of readdirSync(source, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
    const text = readFileSync(path.join(source, fileName), 'utf8');
    const output = path.join(target, fileName.replace(/\.ts$/, '.js'));
    mkdirSync(path.dirname(output), { recursive: true });
    writeFileSync(output, ts.transpileModule(text, { fileName, compilerOptions }).outputText);
  }
}
