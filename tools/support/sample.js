import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launch } from './processes.js';
import { root } from './root.js';
import { ToolError } from './tool.js';

const REGISTER = new URL('../typescript/register.js', import.meta.url).href;
const START_LIMIT = 120_000;

/** The path of a file in a sample's `src` folder. */
export const sampleFile = (name, file) => path.join(root, 'sample', name, 'src', file);

/** Runs a TypeScript file from source, after the modules in `preload`, with `env` added to the environment. */
export function launchSource(file, { env, preload = [], ...options }) {
  const imports = [REGISTER, ...preload].flatMap((url) => ['--import', url]);
  return launch(process.execPath, [...imports, file], { ...options, env: { ...process.env, ...env } });
}

/** Generates the Prisma clients that are missing or stale, in the whole checkout or under `folders`. */
export async function generateClients(...folders) {
  const args = ['--import', REGISTER, 'tools/prisma/main.ts', ...folders];
  if ((await launch(process.execPath, args).exited) !== 0) throw new ToolError('A Prisma client is missing.');
}

/** Resolves once `url` gives any HTTP reply; rejects if `child`, which is to serve it, ends first. */
export async function untilServing(child, url) {
  const signal = AbortSignal.timeout(START_LIMIT);
  while (child.isRunning() && !signal.aborted) {
    if (await fetch(url, { method: 'HEAD', signal }).catch(() => false)) return;
    await sleep(100);
  }
  throw new ToolError(`The app did not start to serve ${url}.`);
}
