import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { launch } from '../../support/processes.js';
import { ToolError } from '../../support/tool.js';

const SCRIPT = fileURLToPath(new URL('check.lua', import.meta.url));

export async function wrk({ url, user, expected, connections, seconds, requests = 0 }) {
  const limits = ['-t1', `-c${connections}`, `-d${Math.ceil(seconds) + 1}`, '--timeout', '10'];
  const args = [...limits, '-H', `x-user: ${user}`, '-s', SCRIPT, url, '--', expected, String(requests)];
  const child = launch('wrk', args, { stdio: ['ignore', 'pipe', 'pipe'] });

  // wrk takes only whole seconds and no count, but reports as usual when interrupted.
  const interrupt = () => child.kill('SIGINT');
  let timer;
  let log = '';
  child.stderr.on('data', (chunk) => {
    log += chunk;
    if (log.includes('started')) timer ??= setTimeout(interrupt, seconds * 1000);
    if (log.includes('reached')) interrupt();
  });
  const [output, code] = await Promise.all([text(child.stdout), child.exited]);
  clearTimeout(timer);
  if (code !== 0) throw new ToolError(`wrk ended with code ${code}: ${log}`);
  return JSON.parse(output.trim().split('\n').at(-1));
}
