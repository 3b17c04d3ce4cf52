/** Work that may take any time, so long as it moves. */
export interface Progress {
  /** When it last did, by `performance.now()`. */
  readonly movedAt: number;
}

/** A wait that is being timed. */
export interface Deadline {
  readonly due: number;
  readonly expire: () => void;
  readonly progress: Progress | undefined;
  /** Its own timer, once progress has put it off. */
  extension: NodeJS.Timeout | undefined;
}

/** Times many waits of one length with one timer, so that a short wait costs none of its own. */
export class Deadlines {
  readonly #pending = new Set<Deadline>();
  #timer: NodeJS.Timeout | undefined;

  constructor(readonly limit: number) {}

  /** With `progress`, the limit counts from its latest move. */
  start(expire: () => void, progress?: Progress): Deadline {
    const deadline = { due: performance.now() + this.limit, expire, progress, extension: undefined };
    this.#pending.add(deadline);
    if (this.#timer) this.#timer.ref();
    else this.#arm(this.limit);
    return deadline;
  }

  /** Returns whether the wait was still in time. */
  cancel(deadline: Deadline): boolean {
    const { extension } = deadline;
    if (extension) clearTimeout(extension);
    deadline.extension = undefined;
    const inTime = this.#pending.delete(deadline) || extension !== undefined;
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
      this.#expireUnlessMoving(deadline);
    }
    this.#timer = undefined;
  }

  #expireUnlessMoving(deadline: Deadline): void {
    const left = deadline.progress ? deadline.progress.movedAt + this.limit - performance.now() : 0;
    deadline.extension = left > 0 ? setTimeout(() => this.#expireUnlessMoving(deadline), left) : undefined;
    if (!deadline.extension) deadline.expire();
  }
}
