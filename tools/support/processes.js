import { spawn } from 'node:child_process';
import { createServer } from 'node:net';
import { constants } from 'node:os';
import { root } from './root.js';

const GRACE = 15_000;
const running = new Set();

// The last resort, for a tool that ends by an uncaught error or by `process.exit`.
process.on('exit', () => running.forEach((child) => child.kill(child.lastSignal)));

/**
 * Starts a process that does not outlive this one. `exited` gives its exit code, as a shell would report it, and
 * `stop(signal)` ends it and waits.
 */
export function launch(command, args, { lastSignal = 'SIGKILL', ...options } = {}) {
  const child = Object.assign(spawn(command, args, { cwd: root, stdio: 'inherit', ...options }), { lastSignal });
  running.add(child);
  child.exited = new Promise((resolve) => {
    child.once('exit', (code, signal) => resolve(code ?? 128 + constants.signals[signal]));
    child.on('error', (error) => {
      if (child.pid !== undefined) return;
      console.error(`Cannot run ${command}: ${error.message}`);
      resolve(127);
    });
  }).finally(() => running.delete(child));
  child.isRunning = () => running.has(child);
  child.stop = async (signal = 'SIGTERM') => {
    child.kill(signal);
    const timer = setTimeout(() => child.kill('SIGKILL'), GRACE);
    await child.exited;
    clearTimeout(timer);
  };
  return child;
}

/** Starts a server and resolves once its standard error matches `ready`; rejects with that text if it ends first. */
export async function launchServer(command, args, { ready, ...options }) {
  const child = launch(command, args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  await new Promise((resolve, reject) => {
    const read = (chunk) => {
      log += chunk;
      if (!ready.test(log)) return;
      child.stderr.off('data', read).resume();
      resolve();
    };
    child.stderr.on('data', read);
    child.once('close', () => reject(new Error(`${command} did not start:\n${log}`)));
  });
  return child;
}

/** A loopback port that is free at this moment: `wanted`, or any. Rejects when `wanted` is taken. */
export function freePort(wanted = 0) {
  return new Promise((resolve, reject) => {
    const server = createServer().once('error', reject);
    server.listen(wanted, '127.0.0.1', () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });
}
