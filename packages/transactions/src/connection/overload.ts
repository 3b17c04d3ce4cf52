/** A wait of this many milliseconds shows that the pool is starved. */
const STARVED_AFTER = 250;
/** For how many milliseconds after the latest caller was seen to leave the pool counts as overloaded. */
const MEMORY = 1000;

/**
 * Keeps a starved pool useful. Dropping the waiters whose callers have left is not enough: the next in line has waited
 * nearly as long, and its caller leaves before the answer. So that one stands aside for a younger one, once.
 */
export class Overload {
  /** How long the latest caller who left had waited. */
  #patience = 0;
  #until = 0;

  /** Whether a waiter that is offered a connection should be dropped. */
  drops(waited: number, hasCallerLeft: () => boolean): boolean {
    if (waited < STARVED_AFTER || !hasCallerLeft()) return false;
    const now = performance.now();
    this.#patience = now < this.#until ? Math.min(this.#patience, waited) : waited;
    this.#until = now + MEMORY;
    return true;
  }

  /** For how many milliseconds a waiter should stand aside, by when its caller has probably left too. */
  pauseAfter(waited: number): number {
    const isLate = waited >= STARVED_AFTER && waited > this.#patience / 2 && performance.now() < this.#until;
    return isLate ? Math.max(0, this.#patience - waited) : 0;
  }
}
