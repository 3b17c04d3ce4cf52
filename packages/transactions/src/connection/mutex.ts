import type { Deadlines, Progress } from './deadlines.js';

/** A lock that is handed on in order of arrival. */
export class Mutex implements Progress {
  movedAt = 0;
  #taken = false;
  #waiting: Set<() => void> | undefined;

  get isFree(): boolean {
    return !this.#taken;
  }

  tryAcquire(): boolean {
    return !this.#taken && (this.#taken = true);
  }

  /** Resolves with the turn taken, or rejects with `late()` once the queue has stood still for the limit. */
  acquire(deadlines: Deadlines, late: () => Error, progress: Progress = this): Promise<void> {
    if (this.tryAcquire()) return Promise.resolve();
    const waiting = (this.#waiting ??= new Set());
    return new Promise((resolve, reject) => {
      const deadline = deadlines.start(() => {
        waiting.delete(grant);
        reject(late());
      }, progress);
      const grant = (): void => {
        deadlines.cancel(deadline);
        resolve();
      };
      waiting.add(grant);
    });
  }

  /** For a caller that limits the wait itself. */
  acquireUnlimited(): Promise<void> {
    if (this.tryAcquire()) return Promise.resolve();
    return new Promise((resolve) => (this.#waiting ??= new Set()).add(resolve));
  }

  release(): void {
    const grant = this.#waiting?.values().next().value;
    if (!grant) return void (this.#taken = false);
    this.#waiting?.delete(grant);
    this.movedAt = performance.now();
    grant();
  }
}
