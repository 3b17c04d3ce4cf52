/** Counts what a request still waits for. */
export class PendingWork {
  #count = 0;
  #finish!: () => void;

  /** Resolves when the count first returns to zero. */
  readonly ended = new Promise<void>((resolve) => (this.#finish = resolve));

  add(): void {
    this.#count++;
  }

  remove(): void {
    if (--this.#count === 0) this.#finish();
  }
}
