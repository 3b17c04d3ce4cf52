import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

const WINDOW = 250;
const ATTEMPTS = 8;
const QUIET_CORES = 0.3;

const spent = () => cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0);

/** Whether something else keeps the machine busy. It waits a little, as the last scenario may still be winding down. */
export async function isBusy(): Promise<boolean> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const before = spent();
    await sleep(WINDOW);
    if ((spent() - before) / WINDOW < QUIET_CORES) return false;
  }
  return true;
}
