import { execFile } from 'node:child_process';
import { copyFileSync, existsSync, symlinkSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { root } from '../support/root.js';
import { ToolError } from '../support/tool.js';

/** The build that the users of each major of Nest load. */
const BUILDS: Record<number, { format: string; type: string }> = {
  11: { format: 'cjs', type: 'commonjs' },
  12: { format: 'esm', type: 'module' },
};

const execute = (cwd: string, command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd });

/** Compiles as `npm run build` does, but without checking types, which is slow and may not fit an earlier commit. */
async function compile(source: string, folder: string, nests: number[]): Promise<string> {
  for (const { format, type } of nests.map((nest) => BUILDS[nest])) {
    const outDir = path.join(folder, 'dist', format);
    const args = ['-p', `tsconfig.${format}.json`, '--noCheck', '--declaration', 'false', '--outDir', outDir];
    await execute(source, process.execPath, 'node_modules/typescript/bin/tsc', ...args).catch((error) => {
      throw new ToolError(`The package does not compile:\n${error.stdout}`);
    });
    writeFileSync(path.join(outDir, 'package.json'), JSON.stringify({ type }));
  }
  return folder;
}

/** Builds the package as it is in the checkout, in an empty folder. */
export function buildCurrent(folder: string, nests: number[]): Promise<string> {
  copyFileSync(path.join(root, 'package.json'), path.join(folder, 'package.json'));
  return compile(root, folder, nests);
}

/** Builds the package as it was at `commit`, in an empty folder. */
export async function buildEarlier(commit: string, folder: string, nests: number[]): Promise<string> {
  const archive = path.join(folder, 'source.tar');
  await execute(root, 'git', 'archive', '--output', archive, '--end-of-options', commit).catch(() => {
    throw new ToolError(`--against takes a commit of this repository, and git does not know "${commit}".`);
  });
  await execute(folder, 'tar', '-xf', archive);
  symlinkSync(path.join(root, 'node_modules'), path.join(folder, 'node_modules'), 'junction');
  return compile(folder, folder, nests);
}

/** The package as `npm run build` last left it. */
export function lastBuild(): string {
  if (existsSync(path.join(root, 'dist'))) return root;
  throw new ToolError('There is no build in dist/. Leave out --no-build.');
}
