import { spawnSync } from 'node:child_process';
import { ToolError } from '../../support/tool.js';
import { autocannon } from './autocannon.js';
import { wrk } from './wrk.js';

/**
 * Picks wrk where it is installed, as it needs far less CPU. `run` sends load for `seconds`, or until `requests` are
 * answered, and resolves with `{ replies, failed, seconds, cpuSeconds }`.
 */
export function chooseGenerator(wanted) {
  const hasWrk = !spawnSync('wrk', ['--version']).error;
  if (wanted === 'wrk' && !hasWrk) throw new ToolError('wrk is not installed. Install it, or leave out --generator.');
  if (hasWrk && wanted !== 'autocannon') return { name: 'wrk', run: wrk };
  if (!wanted)
    console.error('wrk is not installed. Using autocannon, which may be slower than the fastest contenders.');
  return { name: 'autocannon', run: autocannon };
}
