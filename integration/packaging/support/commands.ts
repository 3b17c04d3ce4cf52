import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterEach } from '@jest/globals';
import { until } from '../../support/timing.js';

/** Installing and compiling take minutes on a cold cache. */
export const SLOW = 600_000;

// What `npm test` tells its children about this checkout must not reach an npm that runs elsewhere.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^npm_(config_local_prefix|package|lifecycle)/.test(name),
);
const environment = (changes) => ({ ...Object.fromEntries(inherited), ...changes });

const groups = [];

afterEach(() => {
  for (const pid of groups.splice(0)) if (isGroupAlive(pid)) process.kill(-pid, 'SIGKILL');
});

export function isGroupAlive(pid) {
  try {
    return process.kill(-pid, 0);
  } catch {
    return false;
  }
}

/** Runs a command to its end. Gives its exit code and what it printed. */
export function attempt(command, args, { cwd, env } = {}) {
  return new Promise((resolve) => {
    execFile(
      command,
      args,
      { cwd, env: environment(env), timeout: SLOW, maxBuffer: 2 ** 26 },
      (error, stdout, stderr) => resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** Runs a command that must succeed, and gives its standard output. */
export async function run(command, args, options) {
  const { code, stdout, stderr } = await attempt(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Starts a command in a process group of its own, for the length of the test, and waits until it prints a URL. */
export async function startServer(command, args, { cwd, env } = {}) {
  const child = spawn(command, args, { cwd, env: environment(env), detached: true });
  groups.push(child.pid);
  const exited = once(child, 'exit');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const url = () => /http:\/\/127\.0\.0\.1:\d+/.exec(output)?.[0];
  await until(() => url() || child.exitCode !== null, 120_000);
  if (!url()) throw new Error(`${command} ${args.join(' ')} did not serve:\n${output}`);
  return { url: url(), pid: child.pid, exited, output: () => output };
}
