/** An application's executions that have not ended. Unlike a `Set`, it hashes nothing on the way of each request. */
export class RunningExecutions<Running extends { place: number }> {
  readonly #all: Running[] = [];

  add(execution: Running): void {
    execution.place = this.#all.push(execution) - 1;
  }

  delete({ place }: Running): void {
    if (place < 0) return;
    const last = this.#all.pop() as Running;
    if (place < this.#all.length) (this.#all[place] = last).place = place;
  }

  list(): Running[] {
    return [...this.#all];
  }
}
