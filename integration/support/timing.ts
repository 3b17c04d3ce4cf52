import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** Resolves once `condition` holds; fails after `limit` milliseconds. */
export async function until(condition, limit = 10_000) {
  const deadline = Date.now() + limit;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Still false after ${limit} ms: ${condition}`);
    await sleep(5);
  }
}

/** A promise that the test settles by hand. */
export function deferred() {
  const handle = {};
  handle.promise = new Promise((resolve, reject) => Object.assign(handle, { resolve, reject }));
  return handle;
}
