import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { pathFolders } from './programs.js';
import { ToolError } from './tool.js';

const majorOf = (program: string) =>
  Number(/^v(\d+)\./.exec(spawnSync(program, ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[1]);

/** Says how to supply a major of Node that `findNode` did not find. */
export const howToSupplyNode = (major: number) =>
  `no Node ${major} is on the PATH; put one there, or set NODE${major} to its program`;

/** The program of a major of Node: the one that `NODE<major>` names, or else this one, or else one on the PATH. */
export function findNode(major: number): string | undefined {
  const named = process.env[`NODE${major}`];
  if (named) {
    if (majorOf(named) === major) return path.resolve(named);
    throw new ToolError(`NODE${major} is ${named}, which is not the program of a Node ${major}.`);
  }
  const onPath = pathFolders().flatMap((folder) => ['node', `node${major}`].map((name) => path.join(folder, name)));
  return [process.execPath, ...onPath].find((program) => majorOf(program) === major);
}
