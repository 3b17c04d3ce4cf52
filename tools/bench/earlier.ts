import { execFile } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { root } from '../support/root.js';
import { ToolError } from '../support/tool.js';

const FORMATS = { esm: 'module', cjs: 'commonjs' };

interface Scenario {
  contenders: Record<string, { label: string; isOurs?: boolean }>;
  targets: object[];
}

const execute = (cwd: string, command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd });

/** Builds the package as it was at `commit`, in an empty folder. */
export async function buildEarlier(commit: string, folder: string): Promise<string> {
  const archive = path.join(folder, 'source.tar');
  await execute(root, 'git', 'archive', '--output', archive, '--end-of-options', commit).catch(() => {
    throw new ToolError(`--against takes a commit of this repository, and git does not know "${commit}".`);
  });
  await execute(folder, 'tar', '-xf', archive);
  symlinkSync(path.join(root, 'node_modules'), path.join(folder, 'node_modules'), 'junction');
  // Its own build script would install its dependencies through the link, and its types may not fit today's.
  for (const [format, type] of Object.entries(FORMATS)) {
    const args = ['-p', `tsconfig.${format}.json`, '--noCheck', '--outDir', `dist/${format}`];
    await execute(folder, process.execPath, 'node_modules/typescript/bin/tsc', ...args);
    writeFileSync(path.join(folder, 'dist', format, 'package.json'), JSON.stringify({ type }));
  }
  return folder;
}

/** Adds to a run, for each of our contenders, a twin that loads the package of `commit`, and the ratio of the two. */
export function withEarlier<Run extends { scenario: Scenario; names: string[] }>(run: Run, commit: string): Run {
  const { scenario, names } = run;
  const ours = names.filter((name) => scenario.contenders[name].isOurs);
  const twinOf = (name: string) => `${name}@${commit}`;
  const twins = ours.map((name) => {
    const contender = scenario.contenders[name];
    return [twinOf(name), { ...contender, label: `${contender.label}, at ${commit}`, isEarlier: true }];
  });
  const kept = ours.map((name) => ({ name, other: twinOf(name), metric: 'rate', atLeast: 0.98 }));
  return {
    ...run,
    names: [...names, ...ours.map(twinOf)],
    scenario: {
      ...scenario,
      contenders: { ...scenario.contenders, ...Object.fromEntries(twins) },
      targets: [...scenario.targets, ...kept],
    },
  };
}
