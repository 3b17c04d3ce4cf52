import type { Execution } from './execution.js';

/** An application's executions that have not ended. Unlike a `Set`, it hashes nothing on the way of each request. */
export class RunningExecutions {
  readonly #all: Execution[] = [];

  add(execution: Execution): void {
    execution.place = this.#all.push(execution) - 1;
  }

  delete({ place }: Execution): void {
    if (place < 0) return;
    const last = this.#all.pop() as Execution;
    if (place < this.#all.length) (this.#all[place] = last).place = place;
  }

  list(): Execution[] {
    return [...this.#all];
  }
}
