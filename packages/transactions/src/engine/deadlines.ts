/** A wait that is being timed. */
export interface Deadline {
  readonly due: number;
  readonly expire: () => void;
}

/** Times many waits of one length with one timer, so that a short wait costs none of its own. */
export class Deadlines {
  readonly #pending = new Set<Deadline>();
  #timer: NodeJS.Timeout | undefined;

  constructor(readonly limit: number) {}

  start(expire: () => void): Deadline {
    const deadline = { due: performance.now() + this.limit, expire };
    this.#pending.add(deadline);
    if (this.#timer) this.#timer.ref();
    else this.#arm(this.limit);
    return deadline;
  }

  /** Returns whether the wait was still in time. */
  cancel(deadline: Deadline): boolean {
    const inTime = this.#pending.delete(deadline);
    if (this.#pending.size === 0) this.#timer?.unref();
    return inTime;
  }

  #arm(delay: number): void {
    this.#timer = setTimeout(() => this.#sweep(), delay);
  }

  #sweep(): void {
    const now = performance.now();
    for (const deadline of this.#pending) {
      if (deadline.due > now) return this.#arm(deadline.due - now);
      this.#pending.delete(deadline);
      deadline.expire();
    }
    this.#timer = undefined;
  }
}
