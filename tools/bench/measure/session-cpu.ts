import { readdirSync, readFileSync } from 'node:fs';

/** Whether `pid` is a session of the database `name` on this machine, and Linux tells its time on a CPU. */
export function canReadCpu(pid: number, name: string): boolean {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(name) && cpuOf(pid) > 0;
  } catch {
    return false;
  }
}

/** The microseconds that a process has spent on a CPU. `/proc/<pid>/stat` would count only in hundredths of a second. */
export function cpuOf(pid: number): number {
  const nanoseconds = (thread: string) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'));
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1000;
}
