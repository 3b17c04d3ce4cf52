import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { installMissing } from './support/install.js';
import { launch } from './support/processes.js';
import { root } from './support/root.js';
import { runTool, ToolError } from './support/tool.js';

const FORMATS = { esm: 'module', cjs: 'commonjs' };

async function compile(format, staging) {
  const outDir = path.join(staging, format);
  const args = ['node_modules/typescript/bin/tsc', '-p', `tsconfig.${format}.json`, '--outDir', outDir];
  if ((await launch(process.execPath, args, { stdio: ['ignore', 2, 2] }).exited) !== 0) return false;
  writeFileSync(path.join(outDir, 'package.json'), `${JSON.stringify({ type: FORMATS[format] })}\n`);
  return true;
}

await runTool(async ({ defer }) => {
  await installMissing();
  // Built aside, so that dist/ never holds half a build or the output of a file that is gone.
  const staging = mkdtempSync(path.join(tmpdir(), 'nest-execution-build-'));
  defer(() => rmSync(staging, { recursive: true, force: true }));
  const formats = Object.keys(FORMATS);
  const compiled = await Promise.all(formats.map((format) => compile(format, staging)));
  if (compiled.includes(false)) throw new ToolError('The build failed; dist/ is unchanged.');

  const dist = path.join(root, 'dist');
  rmSync(dist, { recursive: true, force: true });
  for (const format of formats) cpSync(path.join(staging, format), path.join(dist, format), { recursive: true });
});
