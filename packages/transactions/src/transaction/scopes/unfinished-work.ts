import type { Deadlines } from '../../connection/deadlines.js';

/** Work that a commit would cut in half. */
export interface Work {
  readonly name: string;
  /** Whether it is one call that writes, such as a save, and no block of the application. */
  readonly isCall?: boolean;
}

/** The calls and blocks that a scope waits for before it is kept. */
export class UnfinishedWork {
  readonly #running = new Set<Work>();
  #wake: (() => void) | undefined;

  get first(): Work | undefined {
    return this.#running.size === 0 ? undefined : this.#running.values().next().value;
  }

  get calls(): Work[] {
    return [...this.#running].filter(({ isCall }) => isCall);
  }

  has(work: Work): boolean {
    return this.#running.has(work);
  }

  add(work: Work): void {
    this.#running.add(work);
  }

  delete(work: Work): void {
    if (this.#running.delete(work) && this.#running.size === 0) this.#wake?.();
  }

  /** Resolves once none is left, or at the limit. It serves one caller. */
  async finished(deadlines: Deadlines): Promise<void> {
    let isWaiting = true;
    const deadline = deadlines.start(() => {
      isWaiting = false;
      this.#wake?.();
    });
    // What has just finished may have started the next piece.
    while (isWaiting && this.first) await new Promise<void>((resolve) => (this.#wake = resolve));
    deadlines.cancel(deadline);
  }

  /** For a scope that can no longer be kept. */
  abandon(): void {
    this.#running.clear();
    this.#wake?.();
  }
}
