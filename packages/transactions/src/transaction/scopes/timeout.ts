/** Settles as `work` does, or rejects with `expire()` after `timeout` milliseconds, if there is one. */
export function withTimeout<T>(work: () => T, timeout: number | undefined, expire: () => Error): T | Promise<T> {
  if (timeout === undefined) return work();
  const started = performance.now();
  const result = work();
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(expire()), Math.max(1, started + timeout - performance.now()));
    Promise.resolve(result)
      .finally(() => clearTimeout(timer))
      // Work that never yields to the event loop, as on SQLite, keeps the timer from firing.
      .then((value) => (performance.now() - started > timeout ? reject(expire()) : resolve(value)), reject);
  });
}
